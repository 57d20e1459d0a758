// Error reduction, hybrid input-output and RAAR, with shrinkwrap.
#pragma once

#include <functional>

#include "kernels/constraints.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class ProjectionKernels final : public Projections {
 public:
  ProjectionKernels(Workspace<Device, Real, Fast>& space,
                    Constraints<Device, Real, Fast>& constraints)
      : space_(space), constraints_(constraints) {}

  void begin(const Dims& extent, std::uint64_t seed) override {
    field_window_ = at_corner(extent);
    for (int axis = 0; axis < extent.rank; ++axis) {
      field_window_.origin[axis] = (extent[axis] - space_.box.size[axis]) / 2;
    }
    const Dims margin = field_window_.origin;
    const Dims box = space_.box.size;
    const auto field = field_.reserve(extent.count());
    const auto projected = space_.spectrum.reserve(extent.count());
    const auto x = space_.x.get();
    const Index spot = space_.spot();
    const auto pedestal = static_cast<Fast>(space_.pedestal);
    const auto allowed = constraints_.rule();
    const Fast least = constraints_.template lowest<Fast>();
    const double size = 1 / std::sqrt(static_cast<double>(box.count()));
    space_.device.for_each_scalar(extent.count(), 8, [=] FP_KERNEL(Index pixel) {
      const Dims at = extent.unflatten(pixel) - margin;
      Complex<Fast> value{0, 0};
      if (box.contains(at)) {
        const Index i = box.flatten(at);
        value = seed == 0 ? cast<Fast>(x[i]) + Complex<Fast>{i == spot ? pedestal : 0, 0}
                          : cast<Fast>(size * math::phasor(2 * math::kPi * math::uniform(seed, i)));
        value = allowed.project(i, value, least);
      }
      field[pixel] = projected[pixel] = value;
    });
    stepped_ = false;
    embedded_ = false;
  }

  double step(Method method, double feedback) override {
    project_modulus();
    stepped_ = true;
    const auto beta = static_cast<Fast>(feedback);
    const Update update = method == Method::Hio ? Update{1, -beta, 0, 1, true}
                          : method == Method::Raar
                              ? Update{beta, 1 - (2 * beta), -beta, 2 * beta, false}
                              : Update{0, 0, 0, 1, false};
    return constraints_.real() ? update_field<true>(update) : update_field<false>(update);
  }

  void shrink_support(double blur, double threshold) override {
    const auto outline = space_.vector(Vector::Product);
    if (stepped_) {
      blur_object(blur, outline);
    } else {
      center_autocorrelation(outline);
    }
    const Index count = space_.elements();
    const double peak =
        -space_.device
             .minimum(count,
                      [=] FP_KERNEL(Index i) { return -static_cast<double>(abs2(outline[i])); })
             .value;
    const auto cut = static_cast<Fast>(threshold * threshold * peak);
    const auto mask = space_.mask.reserve(count);
    space_.device.for_each(count,
                           [=] FP_KERNEL(Index i) { mask[i] = abs2(outline[i]) >= cut ? 1 : 0; });
    space_.masked = true;
    embedded_ = false;
  }

  void blend_into_object(double share) override {
    const auto weight = static_cast<Real>(share);
    const Dims extent = field_window_.size;
    const Dims margin = field_window_.origin;
    const Dims box = space_.box.size;
    const auto projected = space_.spectrum.get();
    const auto x = space_.x.get();
    const Index spot = space_.spot();
    const Real pedestal = space_.pedestal;
    const auto allowed = constraints_.rule();
    const Real least = constraints_.template lowest<Real>();
    space_.device.for_each_scalar(box.count(), 8, [=] FP_KERNEL(Index i) {
      const auto value = cast<Real>(projected[extent.flatten(box.unflatten(i) + margin)]);
      const auto estimate =
          allowed.project(i, value, least) - Complex<Real>{i == spot ? pedestal : 0, 0};
      x[i] = weight == 1 ? estimate : x[i] + (weight * (estimate - x[i]));
    });
  }

  /// With g the field, p its projection onto the data and P that onto the constraints, the new
  /// field is f + P(inner_field g + inner_data p), where f = field g + data p.
  struct Update {
    Fast field;
    Fast data;
    Fast inner_field;
    Fast inner_data;
    bool replace;  ///< HIO: take out of f the part that P keeps.
  };

  template <bool Constrained>
  double update_field(Update update) {
    const Dims extent = field_window_.size;
    const Dims margin = field_window_.origin;
    const Dims box = space_.box.size;
    const auto field = field_.get();
    const auto projected = space_.spectrum.get();
    const auto allowed = constraints_.rule();
    const Fast least = constraints_.template lowest<Fast>();
    const auto support = embed_support();
    return space_.device.template sum_rows<1>(extent, [=] FP_KERNEL(Index row) {
      const Dims first = extent.row_start(row) - margin;
      const Index start = row * extent.last();
      const Index in_box = box.flatten(first);
      return [=](Index j) {
        const Complex<Fast> g = field[start + j];
        const Complex<Fast> p = projected[start + j];
        const Complex<Fast> outer = (update.field * g) + (update.data * p);
        const Complex<Fast> inner = (update.inner_field * g) + (update.inner_data * p);
        const Fast inside = support[start + j];
        Complex<Fast> kept = inside * inner;
        Complex<Fast> replaced = inside * outer;
        Complex<Fast> gap = (1 - inside) * p;
        if (Constrained && inside > 0) {
          const Index i = in_box + j;
          kept = allowed.project(i, inner, least);
          replaced =
              Fast(abs2(kept) > 0) * allowed.project(i, outer, std::numeric_limits<Fast>::lowest());
          gap = p - allowed.project(i, p, least);
        }
        store(field[start + j], outer + kept - (Fast(update.replace) * replaced));
        return Sums<1>{abs2(gap)};
      };
    })[0];
  }

  /// The support laid on the field, made again after each change.
  Ptr<Device, std::uint8_t> embed_support() {
    if (embedded_) return support_.get();
    const Dims extent = field_window_.size;
    const Dims margin = field_window_.origin;
    const Dims box = space_.box.size;
    const auto allowed = constraints_.rule();
    const auto support = support_.reserve(extent.count());
    space_.device.for_each_row(extent, [=] FP_KERNEL(Index row) {
      const Dims first = extent.row_start(row) - margin;
      const Index left = margin.last();
      Dims leftmost = first;
      leftmost[first.rank - 1] = 0;
      const Index right = box.contains(leftmost) ? left + box.last() : 0;
      const Index start = row * extent.last();
      const Index in_box = box.flatten(first);
      return [=](Index j) {
        support[start + j] =
            j >= left && j < right && (!allowed.masked || allowed.mask[in_box + j] != 0) ? 1 : 0;
      };
    });
    embedded_ = true;
    return support;
  }

  void project_modulus() {
    const auto data = space_.data.get();
    const auto level = static_cast<Real>(space_.pedestal - space_.background);
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    space_.template transform<Fast>().apply(
        field_.get(), field_window_,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const auto y = static_cast<Fast>(data[bin.index] + level);
          // The nudge gives a vanishing value a phase.
          const Complex<Fast> nudged{value.re + Fast(1e-15), value.im};
          const Fast gain = std::sqrt(larger(y, Fast(0)) / (abs2(nudged) + Fast(1e-36)));
          store(value, (math::is_number(y) ? inverse * gain : inverse) * nudged);
        },
        space_.spectrum.get(), field_window_);
  }

  void center_autocorrelation(Ptr<Device, Complex<Fast>> out) {
    Window centered = space_.box;
    for (int axis = 0; axis < centered.size.rank; ++axis) {
      centered.origin[axis] = centered.size[axis] / 2;
    }
    const auto data = space_.data.get();
    const Real pedestal = space_.pedestal;
    space_.template transform<Fast>().backward(
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const auto y = static_cast<Fast>(data[bin.index] + pedestal);
          store(value, {math::is_number(y) ? y : 0, 0});
        },
        out, centered);
  }

  void blur_object(double blur, Ptr<Device, Complex<Fast>> out) {
    const Dims extent = field_window_.size;
    const Dims margin = field_window_.origin;
    const Dims box = space_.box.size;
    const auto projected = space_.spectrum.get();
    space_.device.for_each_row(box, [=] FP_KERNEL(Index row) {
      const Index from = extent.flatten(box.row_start(row) + margin);
      const Index to = row * box.last();
      return [=](Index j) { store(out[to + j], {std::sqrt(abs2(projected[from + j])), 0}); };
    });
    const Dims& grid = space_.problem.grid;
    const auto gaussian = [&](int axis, Index frequency) {
      const double cycles = static_cast<double>(smaller(frequency, grid[axis] - frequency)) /
                            static_cast<double>(grid[axis]);
      // The cap keeps products of these from becoming denormal, which is slow.
      return static_cast<Fast>(
          std::exp(-smaller(2 * std::pow(math::kPi * blur * cycles, 2), 15.0)));
    };
    blur_.fill(space_, 1, gaussian, std::multiplies<>());
    const auto by_position = blur_.by_position();
    const auto by_line = blur_.by_line();
    space_.template transform<Fast>().apply(
        out, at_corner(box),
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Fast gain = by_position[bin.position] * by_line[bin.line];
          store(value, {gain * value.re, gain * value.im});
        },
        out, at_corner(box));
  }

 private:
  Workspace<Device, Real, Fast>& space_;
  Constraints<Device, Real, Fast>& constraints_;
  Buffer<Device, Complex<Fast>> field_;
  Buffer<Device, std::uint8_t> support_;
  SeparableTable<Device, Fast> blur_;
  Window field_window_;
  bool stepped_ = false;
  bool embedded_ = false;
};

}  // namespace fastphase::kernels

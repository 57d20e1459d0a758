// Error reduction, hybrid input-output and RAAR.
#pragma once

#include "kernels/blur.hpp"
#include "kernels/constraints.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class ProjectionKernels final : public Projections {
 public:
  using Space = Workspace<Device, Real, Fast>;
  using Values = Ptr<Device, Complex<Fast>>;

  ProjectionKernels(Space& space, Constraints<Device, Real, Fast>& constraints,
                    BlurKernels<Device, Real, Fast>& blur)
      : space_(space), constraints_(constraints), camera_blur_(blur) {}

  Field begin(const Estimate& start, const Dims& extent) override {
    Field state{start, at_corner(extent), nullptr, nullptr, nullptr};
    const Dims box = start.box.size;
    for (int axis = 0; axis < extent.rank; ++axis) {
      state.window.origin[axis] = (extent[axis] - box[axis]) / 2;
    }
    const Dims margin = state.window.origin;
    const auto field = space_.template renew<Complex<Fast>>(state.values, extent.count());
    const auto x = Space::values_of(start);
    const Index anchor = start.anchor();
    const auto pedestal = static_cast<Fast>(start.pedestal);
    space_.device.for_each(extent.count(),
                           [=] FP_KERNEL(Index pixel) { store(field[pixel], {0, 0}); });
    space_.device.for_each_row(box, [=] FP_KERNEL(Index row) {
      const Index from = row * box.last();
      const Index to = extent.flatten(box.row_start(row) + margin);
      return [=](Index j) {
        store(field[to + j],
              cast<Fast>(x[from + j]) + Complex<Fast>{from + j == anchor ? pedestal : 0, 0});
      };
    });
    embed_support(state);
    return state;
  }

  Field step(const Observation& y, Field state, Method method, double feedback,
             double follow) override {
    const Estimate before = state.estimate.profile ? state.estimate : Estimate{};
    const auto update = ProjectionUpdate<Fast>::of(method, static_cast<Fast>(feedback));
    camera_blur_.active() ? project_onto_blurred_data(y, state) : project_onto_data(y, state);
    constraints_.real() ? update_field<true>(update, state) : update_field<false>(update, state);
    take_estimate(state);
    if (before.profile) {
      hold_reference(before, method == Method::ErrorReduction ? 1 : feedback, follow, state);
    }
    return state;
  }

  void project_onto_blurred_data(const Observation& y, Field& state) {
    const Window window = camera_blur_.lags_of(state.window.size);
    Block spectrum;
    Block lags = camera_blur_.template correlate<Fast>(state.values, state.window, 0, spectrum);
    camera_blur_.template taper<Fast>(lags, window, state.estimate.blur, false);
    const auto field = Space::template view<Complex<Fast>>(spectrum);
    const auto data = Space::pixels_of(y);
    const auto model = forward_model<Fast>(state.estimate);
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    space_.template transform<Fast>().apply(
        Space::template view<Complex<Fast>>(lags), window,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Fast gain =
              model.gain_to(value.re, abs2(field[bin.index]), static_cast<Fast>(data[bin.index]));
          store(value, (inverse * gain) * field[bin.index]);
        },
        space_.template renew<Complex<Fast>>(state.projected, state.window.size.count()),
        state.window);
  }

  void project_onto_data(const Observation& y, Field& state) {
    const auto data = Space::pixels_of(y);
    const auto model = forward_model<Fast>(state.estimate);
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    space_.template transform<Fast>().apply(
        Space::template view<Complex<Fast>>(state.values), state.window,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const auto stored = static_cast<Fast>(data[bin.index]);
          store(value, inverse * model.nearest_field({value.re, value.im}, stored));
        },
        space_.template renew<Complex<Fast>>(state.projected, state.window.size.count()),
        state.window);
  }

  template <bool Constrained>
  void update_field(ProjectionUpdate<Fast> update, Field& state) {
    const Dims extent = state.window.size;
    const Dims margin = state.window.origin;
    const Dims box = state.estimate.box.size;
    const auto before = Space::template view<Complex<Fast>>(state.values);
    const auto after = space_.template renew<Complex<Fast>>(state.values, extent.count());
    const auto projected = Space::template view<Complex<Fast>>(state.projected);
    const auto support = Space::template view<std::uint8_t>(state.support);
    const auto allowed = constraints_.rule(state.estimate);
    const Fast least = constraints_.template lowest<Fast>();
    space_.device.for_each_row(extent, [=] FP_KERNEL(Index row) {
      const Index start = row * extent.last();
      const Index in_box = Constrained ? box.flatten(extent.row_start(row) - margin) : 0;
      return [=](Index j) {
        const Complex<Fast> g = before[start + j];
        const Complex<Fast> p = projected[start + j];
        const Complex<Fast> outer = (update.field * g) + (update.data * p);
        const Complex<Fast> inner = (update.inner_field * g) + (update.inner_data * p);
        const Fast inside = support[start + j];
        Complex<Fast> kept = inside * inner;
        Complex<Fast> replaced = inside * outer;
        if (Constrained && inside > 0) {
          const Index i = in_box + j;
          kept = allowed.project(i, inner, least);
          replaced =
              Fast(abs2(kept) > 0) * allowed.project(i, outer, std::numeric_limits<Fast>::lowest());
        }
        store(after[start + j], outer + kept - (Fast(update.replace) * replaced));
      };
    });
  }

  /// The global phase is left as it has drifted, so the anchor may not be real.
  void take_estimate(Field& state) {
    const Dims extent = state.window.size;
    const Dims margin = state.window.origin;
    const Dims box = state.estimate.box.size;
    const auto projected = Space::template view<Complex<Fast>>(state.projected);
    const auto x = space_.renew(state.estimate);
    const Index anchor = state.estimate.anchor();
    const auto pedestal = static_cast<Real>(state.estimate.pedestal);
    const auto allowed = constraints_.rule(state.estimate);
    const Real least = constraints_.template lowest<Real>();
    space_.device.for_each_row(box, [=] FP_KERNEL(Index row) {
      const Index from = extent.flatten(box.row_start(row) + margin);
      const Index to = row * box.last();
      return [=](Index j) {
        const auto value = allowed.project(to + j, cast<Real>(projected[from + j]), least);
        store(x[to + j], value - Complex<Real>{to + j == anchor ? pedestal : 0, 0});
      };
    });
  }

  /// The field's update has treated the held elements as outside the support, where the constraint
  /// is zero. It is the reference instead, which enters with this weight.
  void hold_reference(const Estimate& before, double weight, double follow, Field& state) {
    const Dims extent = state.window.size;
    const Dims margin = state.window.origin;
    const Dims box = before.box.size;
    const Index anchor = before.anchor();
    const double pedestal = before.pedestal;
    const auto profile = Space::template view<Complex<Real>>(before.profile);
    const auto roles = Space::template view<std::uint8_t>(before.roles);
    const auto old = Space::values_of(before);
    const auto x = Space::values_of(state.estimate);
    const auto [held, found] = space_.device.template sum<2>(box.count(), [=] FP_KERNEL(Index i) {
      const Complex<double> lift{i == anchor ? pedestal : 0, 0};
      const auto shape = cast<double>(profile[i]);
      return Sums<2>{dot(shape, cast<double>(old[i]) + lift),
                     dot(shape, cast<double>(x[i]) + lift)};
    });
    const double gain = held + (follow * (found - held));
    const auto field = Space::template view<Complex<Fast>>(state.values);
    space_.device.for_each_scalar(box.count(), 1, [=] FP_KERNEL(Index i) {
      if (roles[i] != kHeldReference) return;
      const Complex<double> value = gain * cast<double>(profile[i]);
      const Index pixel = extent.flatten(box.unflatten(i) + margin);
      field[pixel] = field[pixel] + cast<Fast>(weight * value);
      x[i] = cast<Real>(value - Complex<double>{i == anchor ? pedestal : 0, 0});
    });
  }

  void embed_support(Field& state) {
    const Dims extent = state.window.size;
    const Dims margin = state.window.origin;
    const Dims box = state.estimate.box.size;
    const auto allowed = constraints_.rule(state.estimate);
    const auto support = space_.template renew<std::uint8_t>(state.support, extent.count());
    space_.device.for_each_row(extent, [=] FP_KERNEL(Index row) {
      const Dims first = extent.row_start(row) - margin;
      const Index left = margin.last();
      Dims leftmost = first;
      leftmost[first.rank - 1] = 0;
      const Index right = box.contains(leftmost) ? left + box.last() : 0;
      const Index start = row * extent.last();
      const Index in_box = box.flatten(first);
      return [=](Index j) {
        const bool inside =
            j >= left && j < right && (!allowed.masked || is_free(allowed.mask[in_box + j]));
        support[start + j] = inside ? 1 : 0;
      };
    });
  }

 private:
  Space& space_;
  Constraints<Device, Real, Fast>& constraints_;
  BlurKernels<Device, Real, Fast>& camera_blur_;
};

}  // namespace fastphase::kernels

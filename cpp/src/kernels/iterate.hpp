// The current estimate x: reading, writing, and what the solver asks about it.
#pragma once

#include "kernels/constraints.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class IterateKernels final : public Iterate {
 public:
  IterateKernels(Workspace<Device, Real, Fast>& space, Constraints<Device, Real, Fast>& constraints)
      : space_(space), constraints_(constraints) {}

  void lay_out(const Window& box) override {
    const Problem& problem = space_.problem;
    space_.box = box;
    space_.x.reserve(problem.box.count());
    space_.background = 0;
    space_.masked = !problem.mask.empty();
    if (space_.masked) space_.upload(problem.mask, space_.mask);
    constraints_.update_ramp();
  }

  [[nodiscard]] Window box() const override { return space_.box; }

  void set_lone_spot(double magnitude) override {
    const auto x = space_.x.get();
    space_.device.for_each(space_.elements(), [=] FP_KERNEL(Index i) { store(x[i], {0, 0}); });
    add_to_spot(static_cast<Real>(magnitude - space_.pedestal));
  }

  bool read(const Array& x) override {
    with_type_of(x, [&](auto type) { read_as<decltype(type)>(x); });
    add_to_spot(-space_.pedestal);
    return std::isfinite(rest_energy() + magnitude(space_.box.origin));
  }

  void write(const Placement& placement, const Array& x) override {
    with_type_of(x, [&](auto type) { write_as<decltype(type)>(placement, x); });
  }

  Dims brightest() override {
    const auto x = space_.x.get();
    const Index spot = space_.spot();
    const double pedestal = space_.pedestal;
    const auto allowed = constraints_.rule();
    const Minimum best = space_.device.minimum(space_.elements(), [=] FP_KERNEL(Index i) {
      if (allowed.masked && allowed.mask[i] == 0) return 1.0;
      return -abs2(cast<double>(x[i]) + Complex<double>{i == spot ? pedestal : 0, 0});
    });
    return space_.box.size.unflatten(best.index);
  }

  void move_spot(const Dims& spot) override {
    const Complex<double> value = element(spot);
    // A phase that is mere rounding is not worth a pass over x.
    constexpr double kRounding = 8 * std::numeric_limits<Fast>::epsilon();
    if (spot != space_.box.origin || value.re < 0 || std::fabs(value.im) > kRounding * value.re) {
      add_to_spot(space_.pedestal);
      const auto x = space_.x.get();
      const auto turn = cast<Real>(unwinding(value));
      space_.device.for_each(space_.elements(),
                             [=] FP_KERNEL(Index i) { store(x[i], turn * x[i]); });
      space_.box.origin = spot;
      add_to_spot(-space_.pedestal);
      constraints_.update_ramp();
    }
    constraints_.project_object();
  }

  double magnitude(const Dims& position) override { return std::sqrt(abs2(element(position))); }

  double rest_energy() override { return space_.rest_energy(); }

  double energy_pushed_out(int axis, int direction) override {
    const Dims size = space_.box.size;
    const Index spot = space_.spot();
    const double pedestal = space_.pedestal;
    const auto x = space_.x.get();
    const bool masked = space_.masked;
    const auto mask = space_.mask.get();
    Dims visited = size;
    if (!masked) visited[axis] = 1;
    return space_.device.template sum_scalar<1>(visited.count(), 8, [=] FP_KERNEL(Index visit) {
      Dims at = visited.unflatten(visit);
      if (!masked && direction > 0) at[axis] = size[axis] - 1;
      const Index i = size.flatten(at);
      at[axis] += direction;
      if (size.contains(at) && mask[size.flatten(at)] != 0) return Sums<1>{};
      return Sums<1>{abs2(cast<double>(x[i]) + Complex<double>{i == spot ? pedestal : 0, 0})};
    })[0];
  }

  double lean() override {
    const auto x = space_.x.get();
    const Index last = space_.elements() - 1;
    return space_.device.template sum_scalar<1>(last + 1, 1, [=] FP_KERNEL(Index i) {
      return Sums<1>{static_cast<double>((2 * i) - last) * abs2(cast<double>(x[i]))};
    })[0];
  }

  void save() override {
    saved_box_ = space_.box;
    copy(space_.x.get(), saved_.reserve(space_.problem.box.count()));
  }

  void restore() override {
    lay_out(saved_box_);
    copy(saved_.get(), space_.x.get());
  }

  void copy(Ptr<Device, Complex<Real>> from, Ptr<Device, Complex<Real>> to) {
    space_.device.for_each(space_.elements(), [=] FP_KERNEL(Index i) { store(to[i], from[i]); });
  }

  template <class T>
  void read_as(const Array& array) {
    const Dims canvas = space_.problem.canvas;
    const Dims offset = space_.problem.box_offset;
    const Ramp ramp(space_.problem, space_.box);
    const auto in =
        space_.staging[0].template read<Complex<T>>(space_.device, array, canvas.count());
    const auto x = space_.x.get();
    const double factor = 1 / unit();
    space_.device.for_each_row(ramp.box.size, [=] FP_KERNEL(Index row) {
      const Dims first = ramp.box.size.row_start(row);
      const Index from = canvas.flatten(first + offset);
      const Index to = row * ramp.box.size.last();
      const double angle = ramp.angle(first);
      const double slope = ramp.slope[first.rank - 1];
      const bool flat = ramp.flat;
      return [=](Index j) {
        Complex<double> value = factor * cast<double>(in[from + j]);
        if (!flat) value = value * math::phasor(angle + (slope * static_cast<int>(j)));
        store(x[to + j], cast<Real>(value));
      };
    });
  }

  template <class T>
  void write_as(const Placement& placement, const Array& array) {
    const Dims canvas = space_.problem.canvas;
    const Dims size = space_.box.size;
    const Dims offset = space_.problem.box_offset + placement.offset;
    const Dims spot = placement.flip ? size.mirror(placement.spot) : placement.spot;
    const Ramp ramp(space_.problem, {size, spot});
    const auto out = space_.staging[0].template target<Complex<T>>(array, canvas.count());
    if (canvas != size) {
      space_.device.for_each(canvas.count(), [=] FP_KERNEL(Index i) { store(out[i], {0, 0}); });
    }

    const Complex<double> bright = element(placement.spot);
    const Complex<double> factor = unit() * unwinding(bright);
    const auto x = space_.x.get();
    const Index last = size.count() - 1;
    const Index own = space_.spot();
    const double pedestal = space_.pedestal;
    const bool flip = placement.flip;
    const double imaginary = constraints_.real() ? 0 : 1;
    space_.device.for_each_row(size, [=] FP_KERNEL(Index row) {
      const Dims first = size.row_start(row);
      const Index from = row * size.last();
      const Index to = canvas.flatten(first + offset);
      const double angle = ramp.angle(first);
      const double slope = ramp.slope[first.rank - 1];
      const bool flat = ramp.flat;
      return [=](Index j) {
        const Index i = flip ? last - from - j : from + j;
        Complex<double> value =
            factor * (cast<double>(x[i]) + Complex<double>{i == own ? pedestal : 0, 0});
        if (flip) value = conj(value);
        if (!flat) value = value * math::phasor(-angle - (slope * static_cast<int>(j)));
        store(out[to + j], cast<T>(Complex<double>{value.re, imaginary * value.im}));
      };
    });
    const auto height = static_cast<T>(unit() * std::sqrt(abs2(bright)));
    space_.template poke<Complex<T>>(out, canvas.flatten(spot + offset), {height, 0});
    space_.staging[0].template deliver<Complex<T>>(space_.device, array, canvas.count());
  }

 private:
  /// One of our units of x, in the caller's.
  [[nodiscard]] double unit() const {
    return std::sqrt(space_.scale) * std::sqrt(static_cast<double>(space_.pixels()));
  }

  static Complex<double> unwinding(Complex<double> value) {
    const double size = std::sqrt(abs2(value));
    return size > 0 ? (1 / size) * conj(value) : Complex<double>{1, 0};
  }

  Complex<double> element(const Dims& position) {
    const Index i = space_.box.size.flatten(position);
    Complex<double> value = cast<double>(space_.template peek<Complex<Real>>(space_.x.get(), i));
    if (i == space_.spot()) value.re += space_.pedestal;
    return value;
  }

  void add_to_spot(Real amount) {
    auto value = space_.template peek<Complex<Real>>(space_.x.get(), space_.spot());
    value.re += amount;
    space_.template poke<Complex<Real>>(space_.x.get(), space_.spot(), value);
  }

  Workspace<Device, Real, Fast>& space_;
  Constraints<Device, Real, Fast>& constraints_;
  Window saved_box_;
  Buffer<Device, Complex<Real>> saved_;
};

}  // namespace fastphase::kernels

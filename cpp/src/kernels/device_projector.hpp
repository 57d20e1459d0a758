// The search's projections. They are compiled apart from the back ends, in one precision.
#pragma once

#include "kernels/projection_update.hpp"
#include "kernels/workspace.hpp"
#include "projector.hpp"

namespace fastphase::kernels {

/// 1 / sqrt(x) to six digits, in a third of the time of a root and a division.
FP_INLINE float inverse_root(float x) {
  const auto guess = math::bit_cast<float>(0x5F1FFFF9U - (math::bit_cast<std::uint32_t>(x) >> 1U));
  const float better = guess * 0.703952253F * (2.38924456F - (x * guess * guess));
  return better * (1.5F - (0.5F * x * better * better));
}

template <class Device>
class DeviceProjector final : public Projector {
 public:
  using Value = Complex<float>;
  using Values = Ptr<Device, Value>;

  DeviceProjector(const Dims& grid, int device_argument)
      : device_(device_argument), whole_(at_corner(grid)), count_(grid.count()) {
    const Scope scope(device_);
    transform_ = std::make_unique<Transform<Device, float>>(device_, grid);
    projected_.reserve(count_);
  }

  [[nodiscard]] Index frequency_at(Index length, Index position) const override {
    return Transform<Device, float>::frequency_at(length, position);
  }

  void aim(const Target& target) override {
    const Scope scope(device_);
    target_ = &target;
    amplitudes_ = shared(target.amplitudes, amplitude_copy_);
    if (!target.real_axis.empty()) real_axis_ = shared(target.real_axis, real_axis_copy_);
  }

  void begin(const Wave& field) override {
    const Scope scope(device_);
    device_.upload(field.data(), count_, field_.reserve(count_));
  }

  void confine(const std::vector<std::uint8_t>& support) override {
    const Scope scope(device_);
    const auto flags = shared(support, support_copy_);
    const auto both = support_.reserve(2 * count_);
    device_.for_each(count_,
                     [=] FP_KERNEL(Index i) { both[2 * i] = both[(2 * i) + 1] = flags[i]; });
    // The first and the last plane lack neighbours, and a centred object does not reach them.
    const Index plane = count_ / whole_.size[0];
    first_ = std::max(std::find(support.begin(), support.end(), 1) - support.begin(), plane);
    end_ =
        std::min(support.rend() - std::find(support.rbegin(), support.rend(), 1), count_ - plane);
  }

  void run(const Pass& pass, Camera& camera) override {
    const Scope scope(device_);
    const auto [method, feedback, steps, smoothing] = pass;
    const bool reduces = method == Method::ErrorReduction;
    const bool fits = reduces && (target_->fits_background || target_->fits_blur);
    const bool real = !target_->real_axis.empty();
    const auto beta = static_cast<float>(feedback);
    if (reduces) {
      const Values previous = previous_.reserve(count_);
      device_.for_each(count_, [=] FP_KERNEL(Index i) { store(previous[i], {0, 0}); });
    }
    for (Index step = 0; step < steps; ++step) {
      if (fits || !target_->lag_angles.empty()) {
        project_through(camera, fits && step > 0);
      } else {
        project(static_cast<float>(camera.background));
      }
      if (reduces) {
        // The first step has no last one to follow, and the last ends in the support.
        const float momentum = step == 0 || step == steps - 1 ? 0 : beta;
        real ? reduce_to_real(momentum) : reduce(momentum);
      } else {
        const auto update = ProjectionUpdate<float>::of(method, beta);
        real ? feed_back_to_real(update) : feed_back(update);
      }
      if (smoothing > 0) smooth(static_cast<float>(smoothing));
    }
  }

  void fetch_projected(Wave& out) override { fetch(projected_.get(), out); }
  void fetch_field(Wave& out) override { fetch(field_.get(), out); }

  Mismatch measure(const Camera& camera) override {
    const Scope scope(device_);
    const bool blurred = !target_->lag_angles.empty();
    if (blurred) blur_lags(camera.blur);
    const auto data = amplitudes_;
    const float unit = inverse_count();
    const auto background = static_cast<float>(camera.background);
    const auto [amplitudes, intensities, hidden] = transform_->template forward<3>(
        blurred ? projected_.get() : field_.get(), whole_, [=] FP_KERNEL(Bin bin, Value& value) {
          const float light = blurred ? larger(value.re, 0.F) : unit * abs2(value);
          const float model = std::sqrt(light + background);
          const bool measured = math::is_number(data[bin.index]);
          const float wanted = measured ? data[bin.index] : model;
          const float off = model - wanted;
          const float squares = off * (model + wanted);
          return Terms<float, 3>{off * off, squares * squares, measured ? 0 : light};
        });
    return {amplitudes, intensities, hidden};
  }

  void to_spectrum(Wave& values) override {
    const Scope scope(device_);
    const float unit = std::sqrt(inverse_count());
    const Values out = spectrum_.reserve(count_);
    transform_->forward(shared(values, projected_), whole_, [=] FP_KERNEL(Bin bin, Value& value) {
      store(out[bin.index], unit * value);
    });
    device_.download(out, count_, values.data());
  }

  void to_object(Wave& values) override {
    const Scope scope(device_);
    const float unit = std::sqrt(inverse_count());
    const Values in = shared(values, spectrum_);
    transform_->backward([=]
                         FP_KERNEL(Bin bin, Value& value) { store(value, unit * in[bin.index]); },
                         projected_.get(), whole_);
    device_.download(projected_.get(), count_, values.data());
  }

  void project(float background) {
    const auto data = amplitudes_;
    const float unit = inverse_count();
    transform_->apply(
        field_.get(), whole_,
        [=] FP_KERNEL(Bin bin, Value& value) {
          const float wanted = data[bin.index];
          const float gain = wanted * inverse_root((unit * abs2(value)) + (background + kTiny));
          const float factor = unit * (math::is_number(wanted) ? gain : 1);
          store(value, {factor * value.re, factor * value.im});
        },
        projected_.get(), whole_);
  }

  /// The same through a blur, and with one Gauss-Newton step in the camera's terms.
  void project_through(Camera& camera, bool fits) {
    blur_lags(camera.blur);
    const auto data = amplitudes_;
    const Values sharp = spectrum_.get();
    const float unit = inverse_count();
    const auto background = static_cast<float>(camera.background);
    const auto [flat_pull, flat_bend, blur_pull, blur_bend] = transform_->template apply<4>(
        projected_.get(), whole_,
        [=] FP_KERNEL(Bin bin, Value& value) {
          // No blur takes more than this off a peak; rounding, and a field that fills the grid,
          // may.
          const float least = 0.1F * unit * abs2(sharp[bin.index]);
          const float inverse = inverse_root(larger(value.re, least) + background + kTiny);
          const bool measured = math::is_number(data[bin.index]);
          const float gain = measured ? data[bin.index] * inverse : 1;
          const float bend = measured ? 0.5F * inverse * inverse * larger(gain, 1.F) : 0;
          const float slope = value.im;
          store(value, (unit * gain) * sharp[bin.index]);
          return Terms<float, 4>{gain - 1, bend, (gain - 1) * slope, bend * slope * slope};
        },
        projected_.get(), whole_);
    if (fits && target_->fits_background && flat_bend > 0) {
      camera.background =
          std::clamp(camera.background + (flat_pull / flat_bend), 0.0, target_->most_background);
    }
    if (fits && target_->fits_blur && blur_bend > 0) {
      camera.blur = std::clamp(camera.blur + (blur_pull / blur_bend), 0.0, target_->most_blur);
    }
  }

  /// Keeps the field's spectrum, and leaves the lags whose transform is its blurred intensity plus
  /// i times the derivative of that by the blur.
  void blur_lags(double variance) {
    const Values sharp = spectrum_.reserve(count_);
    const Values lags = projected_.get();
    const float unit = inverse_count();
    transform_->apply(
        field_.get(), whole_,
        [=] FP_KERNEL(Bin bin, Value& value) {
          store(sharp[bin.index], value);
          store(value, {unit * (unit * abs2(value)), 0});
        },
        lags, whole_);
    if (target_->lag_angles.empty()) return;
    Wave gains;
    for (const double angle : target_->lag_angles) {
      gains.push_back(cast<float>(lag_gain(angle, target_->pixel_blur, variance)));
    }
    const Values table = taper_.reserve(static_cast<Index>(gains.size()));
    device_.upload(gains.data(), static_cast<Index>(gains.size()), table);
    taper_lags(device_, whole_.size, table, lags, lags);
  }

  // A complex object's parts are treated alike, so these loops need no shuffles.
  void feed_back(ProjectionUpdate<float> update) {
    const auto field = parts_of(field_);
    const auto projected = parts_of(projected_);
    const auto support = support_.get();
    device_.for_each(2 * count_, [=] FP_KERNEL(Index i) {
      const float outer = (update.field * field[i]) + (update.data * projected[i]);
      field[i] = outer + (static_cast<float>(support[i]) * (projected[i] - outer));
    });
  }

  void reduce(float momentum) {
    const auto field = parts_of(field_);
    const auto projected = parts_of(projected_);
    const auto previous = parts_of(previous_);
    const auto support = support_.get();
    device_.for_each(2 * count_, [=] FP_KERNEL(Index i) {
      const float kept = static_cast<float>(support[i]) * projected[i];
      field[i] = kept + (momentum * (kept - previous[i]));
      previous[i] = kept;
    });
  }

  void feed_back_to_real(ProjectionUpdate<float> update) {
    const Values field = field_.get();
    const Values projected = projected_.get();
    const Values axis = real_axis_;
    const auto support = support_.get();
    const float lowest = lowest_value();
    device_.for_each(count_, [=] FP_KERNEL(Index i) {
      const Value outer = (update.field * field[i]) + (update.data * projected[i]);
      const Value inner = (update.inner_field * field[i]) + (update.inner_data * projected[i]);
      const float along = static_cast<float>(support[2 * i]) * dot(axis[i], projected[i] - outer);
      store(field[i], outer + ((dot(axis[i], inner) > lowest ? along : 0) * axis[i]));
    });
  }

  void reduce_to_real(float momentum) {
    const Values projected = projected_.get();
    const Values axis = real_axis_;
    const float lowest = lowest_value();
    device_.for_each(count_, [=] FP_KERNEL(Index i) {
      store(projected[i], larger(dot(axis[i], projected[i]), lowest) * axis[i]);
    });
    reduce(momentum);
  }

  /// A gradient step on Huber's total variation.
  void smooth(float most) {
    const float rate = 0.4F / static_cast<float>(whole_.size.rank);
    const auto field = parts_of(field_) + (2 * first_);
    const auto projected = parts_of(projected_) + (2 * first_);
    const auto support = support_.get() + (2 * first_);
    for (int axis = 0; axis < whole_.size.rank && first_ < end_; ++axis) {
      const Index stride = 2 * whole_.size.count(axis + 1, whole_.size.rank);
      device_.for_each(2 * (end_ - first_), [=] FP_KERNEL(Index i) {
        const float ahead =
            smaller(larger(rate * (projected[i + stride] - projected[i]), -most), most);
        const float behind =
            smaller(larger(rate * (projected[i - stride] - projected[i]), -most), most);
        field[i] += static_cast<float>(support[i]) * (ahead + behind);
      });
    }
  }

 private:
  static constexpr float kTiny = 1e-20F;

  class Scope {
   public:
    explicit Scope(Device& device) : device_(&device) { device.enter(nullptr); }
    Scope(const Scope&) = delete;
    Scope& operator=(const Scope&) = delete;
    Scope(Scope&&) = delete;
    Scope& operator=(Scope&&) = delete;
    ~Scope() { device_->leave(); }

   private:
    Device* device_;
  };

  /// The host's own array if kernels can read it, or else a copy.
  template <class T>
  Ptr<Device, T> shared(const std::vector<T>& values, Buffer<Device, T>& copy) {
    if (Device::reaches(false)) return Device::adopt(const_cast<T*>(values.data()));
    device_.upload(values.data(), count_, copy.reserve(count_));
    return copy.get();
  }

  static Ptr<Device, float> parts_of(const Buffer<Device, Value>& values) {
    return Device::adopt(static_cast<float*>(values.address()));
  }

  void fetch(Values from, Wave& out) {
    const Scope scope(device_);
    out.resize(count_);
    device_.download(from, count_, out.data());
  }

  [[nodiscard]] float inverse_count() const { return 1 / static_cast<float>(count_); }
  [[nodiscard]] float lowest_value() const {
    return target_->nonnegative ? 0 : std::numeric_limits<float>::lowest();
  }

  Device device_;
  Window whole_;
  Index count_;
  std::unique_ptr<Transform<Device, float>> transform_;
  const Target* target_ = nullptr;
  Ptr<Device, float> amplitudes_{};
  Values real_axis_{};
  Buffer<Device, float> amplitude_copy_;
  Buffer<Device, std::uint8_t> support_copy_;
  Buffer<Device, std::uint8_t> support_;  ///< Twice for each element, once for each part.
  Index first_ = 0;                       ///< The support lies from here...
  Index end_ = 0;                         ///< ...to here.
  Buffer<Device, Value> real_axis_copy_;
  Buffer<Device, Value> field_;
  Buffer<Device, Value> projected_;
  Buffer<Device, Value> previous_;
  Buffer<Device, Value> spectrum_;
  Buffer<Device, Value> taper_;
};

}  // namespace fastphase::kernels

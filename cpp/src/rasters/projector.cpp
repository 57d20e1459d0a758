#include "rasters/projector.hpp"

#include <cmath>

#include "kernels/projection_update.hpp"
#include "rasters/statistics.hpp"
#include "rasters/worker.hpp"

namespace fastphase {
namespace {

using Value = Complex<float>;
using Update = kernels::ProjectionUpdate<float>;

constexpr float kTiny = 1e-20F;

/// 1 / sqrt(x) to six digits, in a third of the time of a root and a division.
FP_INLINE float inverse_root(float x) {
  const auto guess = math::bit_cast<float>(0x5F1FFFF9U - (math::bit_cast<std::uint32_t>(x) >> 1U));
  const float better = guess * 0.703952253F * (2.38924456F - (x * guess * guess));
  return better * (1.5F - (0.5F * x * better * better));
}

Dims rotated(Dims shape, int first) {
  std::rotate(shape.values.begin(), shape.values.begin() + first,
              shape.values.begin() + shape.rank);
  return shape;
}

/// Some neighbouring planes across axis 0, as the stretch of memory that they fill.
struct Slab {
  Slab(Dims grid, Index first_plane, Index end_plane)
      : size(grid), first(first_plane * grid.count(1, grid.rank)) {
    size[0] = end_plane - first_plane;
  }

  [[nodiscard]] Index count() const { return size.count(); }

  Dims size;
  Index first;
};

// A complex object's parts are treated alike, so loops over them need no shuffles.
Device::Ptr<float> parts_of(const Wave& wave) { return view(Picture{wave.shape, wave.block}); }

Device::Ptr<float> parts_in(const Wave& wave, const Slab& slab) {
  return parts_of(wave) + (2 * slab.first);
}

/// The projection of a field onto a measurement. nvcc wants each function with a kernel public.
struct Lens {
  Lens(Worker& own, const Target& aim, Wave image)
      : worker(&own),
        target(&aim),
        whole(at_corner(image.shape)),
        unit(1 / static_cast<float>(image.count())),
        transform(&own.transform(image.shape)),
        projected(std::move(image)) {}

  /// A shift changes no amplitude, so a slab is transformed as if it began the grid.
  void project(const Wave& field, float background, const Slab& slab) const {
    const auto data = view(target->amplitudes);
    const float scale = unit;
    const float point = target->point / std::sqrt(unit);
    transform->apply(
        view(field) + slab.first, at_corner(slab.size),
        [=] FP_KERNEL(Bin bin, Value& value) {
          const Value sum{value.re + point, value.im};
          const float wanted = data[bin.index];
          const float gain = wanted * inverse_root((scale * abs2(sum)) + (background + kTiny));
          const float factor = scale * (math::is_number(wanted) ? gain : 1);
          store(value, {(factor * sum.re) - (scale * point), factor * sum.im});
        },
        view(projected) + slab.first, at_corner(slab.size));
  }

  /// The same through a blur, and with one Gauss-Newton step in the camera's terms.
  void project_through(const Wave& field, Camera& camera, bool fits) const {
    const Wave spectrum = blur_lags(field, camera.blur);
    const auto data = view(target->amplitudes);
    const auto sharp = view(spectrum);
    const float scale = unit;
    const auto background = static_cast<float>(camera.background);
    const auto [flat_pull, flat_bend, blur_pull, blur_bend] = transform->apply<4>(
        view(projected), whole,
        [=] FP_KERNEL(Bin bin, Value& value) {
          // No blur takes more than this off a peak; rounding, and a field that fills the grid,
          // may.
          const float least = 0.1F * scale * abs2(sharp[bin.index]);
          const float inverse = inverse_root(larger(value.re, least) + background + kTiny);
          const bool measured = math::is_number(data[bin.index]);
          const float gain = measured ? data[bin.index] * inverse : 1;
          const float bend = measured ? 0.5F * inverse * inverse * larger(gain, 1.F) : 0;
          const float slope = value.im;
          store(value, (scale * gain) * sharp[bin.index]);
          return Terms<float, 4>{gain - 1, bend, (gain - 1) * slope, bend * slope * slope};
        },
        view(projected), whole);
    if (fits && target->fits_background && flat_bend > 0) {
      camera.background =
          std::clamp(camera.background + (flat_pull / flat_bend), 0.0, target->most_background);
    }
    if (fits && target->fits_blur && blur_bend > 0) {
      camera.blur = std::clamp(camera.blur + (blur_pull / blur_bend), 0.0, target->most_blur);
    }
  }

  /// Returns the field's spectrum, and leaves in `projected` the lags whose transform is its
  /// blurred intensity plus i times the derivative of that by the blur.
  [[nodiscard]] Wave blur_lags(const Wave& field, double variance) const {
    Wave spectrum = worker->blank<Value>(whole.size);
    const auto sharp = view(spectrum);
    const float scale = unit;
    transform->apply(
        view(field), whole,
        [=] FP_KERNEL(Bin bin, Value& value) {
          store(sharp[bin.index], value);
          store(value, {scale * (scale * abs2(value)), 0});
        },
        view(projected), whole);
    if (target->lag_angles.empty()) return spectrum;
    std::vector<Value> gains;
    gains.reserve(target->lag_angles.size());
    for (const double angle : target->lag_angles) {
      gains.push_back(cast<float>(kernels::lag_gain(angle, target->pixel_blur, variance)));
    }
    const Wave table = worker->upload(gains);
    kernels::taper_lags(worker->device, whole.size, view(table), view(projected), view(projected));
    return spectrum;
  }

  Worker* worker;
  const Target* target;
  Window whole;
  float unit;
  Device::Transform<float>* transform;
  Wave projected;
};

/// The updates of a field in its support, which read `from` and write `to`.
struct Feedback {
  void feed_back(Update update) const {
    const auto before = parts_of(from);
    const auto after = parts_of(to);
    const auto data = parts_of(projected);
    const auto inside = view(support);
    device->for_each(2 * to.count(), [=] FP_KERNEL(Index i) {
      const float outer = (update.field * before[i]) + (update.data * data[i]);
      after[i] = outer + (static_cast<float>(inside[i]) * (data[i] - outer));
    });
  }

  /// `last` holds the slab alone.
  void reduce(float momentum, const Wave& last) const {
    const auto after = parts_in(to, slab);
    const auto data = parts_in(projected, slab);
    const auto previous = parts_of(last);
    const auto inside = view(support) + (2 * slab.first);
    device->for_each(2 * slab.count(), [=] FP_KERNEL(Index i) {
      const float kept = static_cast<float>(inside[i]) * data[i];
      after[i] = kept + (momentum * (kept - previous[i]));
      previous[i] = kept;
    });
  }

  void feed_back_to_real(Update update, const Wave& real_axis, float lowest) const {
    const auto before = view(from);
    const auto after = view(to);
    const auto data = view(projected);
    const auto axis = view(real_axis);
    const auto inside = view(support);
    device->for_each(to.count(), [=] FP_KERNEL(Index i) {
      const Value outer = (update.field * before[i]) + (update.data * data[i]);
      const Value inner = (update.inner_field * before[i]) + (update.inner_data * data[i]);
      const float along = static_cast<float>(inside[2 * i]) * dot(axis[i], data[i] - outer);
      store(after[i], outer + ((dot(axis[i], inner) > lowest ? along : 0) * axis[i]));
    });
  }

  void make_real(const Wave& real_axis, float lowest, const Slab& within) const {
    const auto data = view(projected) + within.first;
    const auto axis = view(real_axis) + within.first;
    device->for_each(within.count(), [=] FP_KERNEL(Index i) {
      store(data[i], larger(dot(axis[i], data[i]), lowest) * axis[i]);
    });
  }

  void clear_beyond_slab() const {
    const auto field = view(to);
    for (const auto& [first, end] :
         {Stretch{0, slab.first}, Stretch{slab.first + slab.count(), to.count()}}) {
      const auto stretch = field + first;
      device->for_each(end - first, [=] FP_KERNEL(Index i) { store(stretch[i], {0, 0}); });
    }
  }

  /// A gradient step on Huber's total variation, in a slab that has a plane on either side.
  void smooth(float most, const Slab& within) const {
    const Dims& grid = to.shape;
    const float rate = 0.4F / static_cast<float>(grid.rank);
    const auto field = parts_in(to, within);
    const auto data = parts_in(projected, within);
    const auto inside = view(support) + (2 * within.first);
    for (int axis = 0; axis < grid.rank; ++axis) {
      const Index stride = 2 * grid.count(axis + 1, grid.rank);
      device->for_each(2 * within.count(), [=] FP_KERNEL(Index i) {
        const float ahead = smaller(larger(rate * (data[i + stride] - data[i]), -most), most);
        const float behind = smaller(larger(rate * (data[i - stride] - data[i]), -most), most);
        field[i] += static_cast<float>(inside[i]) * (ahead + behind);
      });
    }
  }

  Device* device;
  Set support;  ///< Twice for each element, once for each part.
  Wave projected;
  Wave from;
  Wave to;
  Slab slab;  ///< What error reduction works on.
};

}  // namespace

SpectrumOrder::SpectrumOrder(const Dims& shape)
    : grid(shape), frequencies(tabulate(shape, [&](int axis, Index position) {
        const Index frequency = Device::Transform<float>::frequency_at(shape[axis], position);
        return 2 * frequency < shape[axis] ? frequency : frequency - shape[axis];
      })) {}

AxisTables<Value> SpectrumOrder::point_at(const PerAxis& place) const {
  return tables([&](int axis, Index frequency) {
    return cast<float>(math::phasor(-2 * math::kPi * place[axis] * static_cast<double>(frequency) /
                                    static_cast<double>(grid[axis])));
  });
}

Wave SpectrumOrder::moved(Worker& worker, const Wave& spectrum, const SpectrumOrder& to,
                          const std::function<Index(int, Index)>& alias) const {
  AxisTables<Index> offsets = frequencies;
  for (int axis = 0; axis < grid.rank; ++axis) {
    const Index stride = axis == 0 ? 1 : grid[0] * grid.count(axis + 1, grid.rank);
    for (Index i = 0; i < grid[axis]; ++i)
      offsets[axis][frequencies[axis][i] + (grid[axis] / 2)] = i * stride;
  }
  const auto offset = [&](int axis, Index frequency) {
    const Index at = (alias ? alias(axis, frequency) : frequency) + (grid[axis] / 2);
    return at >= 0 && at < grid[axis] ? offsets[axis][at] : kNowhere;
  };
  return gathered(worker, spectrum, to.tables(offset));
}

Picture SpectrumOrder::of(Worker& worker, const Picture& picture, const Dims& center) const {
  return gathered(worker, picture, tables([&](int axis, Index frequency) {
                    return wrap(center[axis] + frequency, grid[axis]) *
                           grid.count(axis + 1, grid.rank);
                  }));
}

Wave to_spectrum(Worker& worker, const Wave& object) {
  return to_spectrum(worker, object, object.shape);
}

Wave to_spectrum(Worker& worker, const Wave& object, const Dims& grid) {
  Wave spectrum = worker.blank<Value>(rotated(grid, 1));
  const auto out = view(spectrum);
  const float unit = 1 / std::sqrt(static_cast<float>(grid.count()));
  worker.transform(grid).forward(
      view(object), at_corner(object.shape),
      [=] FP_KERNEL(Bin bin, Value& value) { store(out[bin.index], unit * value); });
  return spectrum;
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the count of holders matters
Wave to_object(Worker& worker, Wave spectrum) {
  // All of a spectrum is read before any of its object is written.
  Wave object{rotated(spectrum.shape, spectrum.shape.rank - 1),
              worker.successor_of(spectrum).block};
  const auto in = view(spectrum);
  const float unit = 1 / std::sqrt(static_cast<float>(object.count()));
  worker.transform(object.shape)
      .backward([=] FP_KERNEL(Bin bin, Value& value) { store(value, unit * in[bin.index]); },
                view(object), at_corner(object.shape));
  return object;
}

Iterate project(Worker& worker, const Target& target, Wave field, const Set& support,
                const Pass& pass, Camera& camera) {
  const Dims grid = field.shape;
  const bool reduces = pass.method == Method::ErrorReduction;
  const bool fits = reduces && (target.fits_background || target.fits_blur);
  const bool real = !target.real_axis.empty();
  const float lowest = target.nonnegative ? 0 : std::numeric_limits<float>::lowest();
  const auto beta = static_cast<float>(pass.feedback);
  const auto flags = view(support);
  const auto both = worker.made<std::uint16_t>(
      grid, [=] FP_KERNEL(Index i) { return static_cast<std::uint16_t>(0x0101 * flags[i]); });
  const bool through = fits || !target.lag_angles.empty();
  const Stretch used = used_stretch(worker, support, 0);
  const Slab whole(grid, 0, grid[0]);
  // Error reduction keeps nothing outside the support, so the other rows need no transforms.
  const bool narrow = reduces && !through && target.point == 0 && used.end > used.first;
  const Slab slab = narrow ? Slab(grid, used.first, used.end) : whole;
  // The first and the last plane lack neighbours, and a centred object does not reach them.
  const Slab smoothed(grid, std::max(used.first, Index{1}), std::min(used.end, grid[0] - 1));
  const Lens lens(worker, target, worker.blank<Value>(grid));
  const Wave next = worker.successor_of(field);
  Feedback feedback{
      &worker.device, {grid, both.block}, lens.projected, std::move(field), next, slab};
  const Wave last =
      reduces ? worker.made<Value>(slab.size, [] FP_KERNEL(Index /*i*/) { return Value{0, 0}; })
              : Wave{};
  feedback.clear_beyond_slab();
  for (Index step = 0; step < pass.steps; ++step, feedback.from = feedback.to) {
    // What the last projection puts outside the support is wanted everywhere.
    const bool is_last = step == pass.steps - 1;
    if (through) {
      lens.project_through(feedback.from, camera, fits && step > 0);
    } else {
      lens.project(feedback.from, static_cast<float>(camera.background), is_last ? whole : slab);
    }
    if (reduces) {
      if (real) feedback.make_real(target.real_axis, lowest, is_last ? whole : slab);
      // The first step has no last one to follow, and the last ends in the support.
      feedback.reduce(step == 0 || is_last ? 0 : beta, last);
    } else if (real) {
      feedback.feed_back_to_real(Update::of(pass.method, beta), target.real_axis, lowest);
    } else {
      feedback.feed_back(Update::of(pass.method, beta));
    }
    if (pass.smoothing > 0 && smoothed.size[0] > 0)
      feedback.smooth(static_cast<float>(pass.smoothing), smoothed);
  }
  return {feedback.from, lens.projected};
}

Mismatch measure(Worker& worker, const Target& target, const Wave& object, const Camera& camera) {
  const bool blurred = !target.lag_angles.empty();
  const Lens lens(worker, target, blurred ? worker.blank<Value>(object.shape) : object);
  if (blurred) static_cast<void>(lens.blur_lags(object, camera.blur));
  const auto data = view(target.amplitudes);
  const float point = target.point;
  const float root = std::sqrt(lens.unit);
  const auto background = static_cast<float>(camera.background);
  const auto [amplitudes, intensities, hidden] = lens.transform->forward<3>(
      view(lens.projected), lens.whole, [=] FP_KERNEL(Bin bin, Value& value) {
        const float sharp = abs2((root * value) + Value{point, 0});
        const float light = blurred ? larger(value.re, 0.F) : sharp;
        const float model = std::sqrt(light + background);
        const bool measured = math::is_number(data[bin.index]);
        const float wanted = measured ? data[bin.index] : model;
        const float off = model - wanted;
        const float squares = off * (model + wanted);
        return Terms<float, 3>{off * off, squares * squares, measured ? 0 : light};
      });
  return {amplitudes, intensities, hidden};
}

}  // namespace fastphase

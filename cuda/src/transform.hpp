// The pruned transform: in shared memory where every length is a power of two that fits there, and
// otherwise on cuFFT.
//
// One axis at a time is padded and transformed, for the lines that hold data alone. Each transform
// writes its axis to the front, so the next axis is contiguous; any rank needs only 1-D plans.
// Axis 0 comes last and stays at the end, which gives spectra the same order as on the CPU.
#pragma once

#include "core/math.hpp"
#include "line_plans.hpp"
#include "team_fft.hpp"

namespace fastphase::cuda {
namespace loops {

template <class From, class To>
struct Pad {
  DevicePtr<Complex<From>> in;
  DevicePtr<Complex<To>> out;
  Span span;

  FP_KERNEL void operator()(Index i) const {
    const Index element = ((i % span.length) + span.origin) % span.length;
    const Index from = ((i / span.length) * span.size) + element;
    out[i] = element < span.size ? cast<To>(in[from]) : Complex<To>{0, 0};
  }
};

template <class From, class To>
struct Crop {
  DevicePtr<Complex<From>> in;
  DevicePtr<Complex<To>> out;
  Span span;

  FP_KERNEL void operator()(Index i) const {
    const Index place = ((i % span.size) - span.origin + span.length) % span.length;
    out[i] = cast<To>(in[((i / span.size) * span.length) + place]);
  }
};

template <class Real, class F>
struct OnSpectrum {
  F operate;
  DevicePtr<Complex<Real>> spectrum;
  Index length;

  FP_KERNEL auto operator()(Index i) const {
    return operate(Bin{i, i / length, i % length}, spectrum[i]);
  }
};

}  // namespace loops

/// The twin of cpu::Transform, whose comments apply.
template <class Real>
class Transform {
 public:
  Transform(Device& device, const Dims& grid)
      : device_(&device), grid_(grid), fused_(fits_in_teams(grid)) {}

  static Index frequency_at(Index /*length*/, Index position) { return position; }

  template <int K = 0, class In, class Out, class F>
  Sums<K> apply(DevicePtr<Complex<In>> in, const Window& from, const F& operate,
                DevicePtr<Complex<Out>> out, const Window& to) {
    const bool has_in = in.address() != nullptr;
    const bool has_out = out.address() != nullptr;
    if (!fused_) {
      if (has_in) to_spectrum(in, from);
      const Sums<K> sums = on_spectrum<K>(operate);
      if (has_out) from_spectrum(out, to);
      return sums;
    }
    // Each pass reads one buffer and writes the other; axis a's spectrum is in buffer a % 2.
    const int last = grid_.rank - 1;
    if (has_in) {
      along<true>(last, in, from, buffer(last % 2));
      for (int axis = last - 1; axis > 0; --axis)
        along<true>(axis, buffer(1 - (axis % 2)), from, buffer(axis % 2));
    }
    const loops::LineBatch<Real> batch = batch_for(from, 0);
    const Sums<K> sums = device_->sum_teams<K>(
        batch.teams(), batch.shared_bytes(),
        loops::ThroughSpectrum<K, Real, F>{batch, has_in ? buffer(1) : Values{}, span(from, 0),
                                           operate, has_out ? buffer(0) : Values{}, span(to, 0)});
    if (has_out) {
      for (int axis = 1; axis < last; ++axis)
        along<false>(axis, buffer(axis % 2), to, buffer(1 - (axis % 2)));
      along<false>(last, out, to, buffer(1 - (last % 2)));
    }
    return sums;
  }

  template <int K = 0, class In, class F>
  Sums<K> forward(DevicePtr<Complex<In>> in, const Window& from, const F& operate) {
    return apply<K>(in, from, operate, Values{}, from);
  }

  template <int K = 0, class Out, class F>
  Sums<K> backward(const F& operate, DevicePtr<Complex<Out>> out, const Window& to) {
    return apply<K>(Values{}, to, operate, out, to);
  }

 private:
  using Values = DevicePtr<Complex<Real>>;
  static constexpr Index kSharedElements = loops::kSharedBytes / sizeof(Complex<Real>);

  static bool fits_in_teams(const Dims& grid) {
    return grid.rank > 1 &&
           std::all_of(grid.values.begin(), grid.values.begin() + grid.rank,
                       [](Index n) { return n > 1 && n <= kSharedElements && (n & (n - 1)) == 0; });
  }

  loops::LineBatch<Real> batch_for(const Window& window, int axis) {
    // Neighbouring lines are written side by side, and a few of them fill a sector of memory.
    constexpr Index kFewLines = 4;
    const Index length = grid_[axis];
    if (roots_.at(axis).address() == nullptr) {
      std::vector<Complex<Real>> roots(length);
      for (Index k = 0; k < length; ++k) {
        const double angle = -2 * math::kPi * static_cast<double>(k) / static_cast<double>(length);
        roots[k] = cast<Real>(Complex<double>{std::cos(angle), std::sin(angle)});
      }
      device_->upload(roots.data(), length, roots_.at(axis).reserve(length));
    }
    const Index per_team =
        smaller(larger(kFewLines, loops::kStretch / length), kSharedElements / length);
    return {lines(window, axis), static_cast<int>(length), static_cast<int>(std::ilogb(length)),
            static_cast<int>(per_team), roots_.at(axis).get().address()};
  }

  template <bool Forward, class Stored>
  void along(int axis, DevicePtr<Complex<Stored>> stored, const Window& window, Values spectrum) {
    const loops::LineBatch<Real> batch = batch_for(window, axis);
    device_->sum_teams<0>(
        batch.teams(), batch.shared_bytes(),
        loops::AlongAxis<Forward, Real, Stored>{batch, stored, span(window, axis), spectrum});
  }

  Values buffer(int which) {
    void* block = device_->transform_buffer(which).reserve(grid_.count() * sizeof(Complex<Real>));
    return Values(static_cast<Complex<Real>*>(block));
  }

  // Earlier axes still have the window's length; later ones have the grid's.
  [[nodiscard]] Index lines(const Window& window, int axis) const {
    return window.size.count(0, axis) * grid_.count(axis + 1, grid_.rank);
  }

  [[nodiscard]] loops::Span span(const Window& window, int axis) const {
    return {window.size[axis], window.origin[axis], grid_[axis]};
  }

  void run(const Batch& batch, int direction, Values in, Values out) {
    plans_.execute(batch, direction, in, out, device_->fft_work_area(), device_->stream());
  }

  template <int K, class F>
  Sums<K> on_spectrum(const F& operate) {
    return device_->sum<K>(grid_.count(), loops::OnSpectrum<Real, F>{operate, buffer(0), grid_[0]});
  }

  template <class In>
  void to_spectrum(DevicePtr<Complex<In>> in, const Window& window) {
    const Values padded = buffer(0);
    const Values dense = buffer(1);
    for (int axis = grid_.rank - 1; axis >= 0; --axis) {
      const Index count = lines(window, axis) * grid_[axis];
      if (axis == grid_.rank - 1) {
        device_->for_each(count, loops::Pad<In, Real>{in, padded, span(window, axis)});
      } else {
        device_->for_each(count, loops::Pad<Real, Real>{dense, padded, span(window, axis)});
      }
      const LineOrder order = axis == 0 ? LineOrder::InPlace : LineOrder::ToInterleaved;
      run({grid_[axis], lines(window, axis), order}, CUFFT_FORWARD, padded,
          axis == 0 ? padded : dense);
    }
  }

  template <class Out>
  void from_spectrum(DevicePtr<Complex<Out>> out, const Window& window) {
    const Values padded = buffer(0);
    const Values dense = buffer(1);
    for (int axis = 0; axis < grid_.rank; ++axis) {
      const LineOrder order = axis == 0 ? LineOrder::InPlace : LineOrder::FromInterleaved;
      run({grid_[axis], lines(window, axis), order}, CUFFT_INVERSE, axis == 0 ? padded : dense,
          padded);
      const Index count = lines(window, axis) * window.size[axis];
      if (axis == grid_.rank - 1) {
        device_->for_each(count, loops::Crop<Real, Out>{padded, out, span(window, axis)});
      } else {
        device_->for_each(count, loops::Crop<Real, Real>{padded, dense, span(window, axis)});
      }
    }
  }

  Device* device_;
  Dims grid_;
  bool fused_;
  std::array<Buffer<Complex<Real>>, kMaxRank> roots_;
  LinePlans<Real> plans_;
};

}  // namespace fastphase::cuda

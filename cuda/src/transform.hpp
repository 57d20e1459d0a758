// The pruned transform on cuFFT.
//
// One axis at a time is padded and transformed, for the lines that hold data alone. Each transform
// writes its axis to the front, so the next axis is contiguous; any rank needs only 1-D plans.
// Axis 0 comes last and stays at the end, which gives spectra the same order as on the CPU.
#pragma once

#include "device.hpp"
#include "line_plans.hpp"

namespace fastphase::cuda {
namespace loops {

/// A window along one axis: element i lies at (i - origin) mod length.
struct Span {
  Index size;
  Index origin;
  Index length;
};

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
  Transform(Device& device, const Dims& grid) : device_(&device), grid_(grid) {}

  static Index frequency_at(Index /*length*/, Index position) { return position; }

  template <int K = 0, class In, class Out, class F>
  Sums<K> apply(DevicePtr<Complex<In>> in, const Window& from, const F& operate,
                DevicePtr<Complex<Out>> out, const Window& to) {
    const Sums<K> sums = forward<K>(in, from, operate);
    from_spectrum(out, to);
    return sums;
  }

  template <int K = 0, class In, class F>
  Sums<K> forward(DevicePtr<Complex<In>> in, const Window& from, const F& operate) {
    to_spectrum(in, from);
    return on_spectrum<K>(operate);
  }

  template <int K = 0, class Out, class F>
  Sums<K> backward(const F& operate, DevicePtr<Complex<Out>> out, const Window& to) {
    const Sums<K> sums = on_spectrum<K>(operate);
    from_spectrum(out, to);
    return sums;
  }

 private:
  using Values = DevicePtr<Complex<Real>>;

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
  LinePlans<Real> plans_;
};

}  // namespace fastphase::cuda

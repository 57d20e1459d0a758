// The camera's blur. Blurring |X|^2 tapers the object's autocorrelation, and the blurred intensity
// is linear in that, so the other kernels can take the tapered lags in the object's place.
#pragma once

#include "kernels/forward_model.hpp"
#include "kernels/projection_update.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class BlurKernels {
 public:
  using Space = Workspace<Device, Real, Fast>;
  using FastValues = Ptr<Device, Complex<Fast>>;

  explicit BlurKernels(Space& space) : space_(space) {}

  [[nodiscard]] bool active() const { return space_.problem.is_blurred(); }

  /// The lags of an object of this size.
  [[nodiscard]] Window lags_of(const Dims& size) const {
    Window lags = at_corner(size);
    for (int axis = 0; axis < size.rank; ++axis) {
      lags.size[axis] = smaller((2 * size[axis]) - 1, space_.problem.grid[axis]);
      lags.origin[axis] = lags.size[axis] / 2;
    }
    return lags;
  }

  /// What to transform for the intensity that the camera sees of x.
  Estimate seen(const Estimate& x) {
    Block spectrum;
    return active() ? tapered(autocorrelation(x, spectrum), x.blur) : x;
  }

  /// Also stores the whole field X.
  Estimate autocorrelation(const Estimate& x, Block& spectrum) {
    Estimate lags = x;
    lags.box = lags_of(x.box.size);
    lags.is_autocorrelation = true;
    lags.values = correlate<Real>(x.values, x.box, x.pedestal, spectrum);
    return lags;
  }

  /// `with_slope` puts the intensity's derivative by the variance in the spectrum's imaginary part.
  Estimate tapered(Estimate lags, double variance, bool with_slope = false) {
    taper<Real>(lags.values, lags.box, variance, with_slope);
    return lags;
  }

  template <class T>
  Block correlate(const Block& values, const Window& window, double pedestal, Block& spectrum) {
    const Window lags = lags_of(window.size);
    const auto model = ForwardModel<T>::of_field(pedestal, 0);
    const auto field = space_.template renew<Complex<Fast>>(spectrum, space_.pixels());
    const auto inverse = static_cast<T>(1 / static_cast<double>(space_.pixels()));
    Block out;
    space_.template transform<T>().apply(
        Space::template view<Complex<T>>(values), window,
        [=] FP_KERNEL(Bin bin, Complex<T>& value) {
          store(field[bin.index], cast<Fast>(model.field({value.re, value.im})));
          store(value, {inverse * model.intensity({value.re, value.im}), 0});
        },
        space_.template renew<Complex<T>>(out, lags.size.count()), lags);
    return out;
  }

  /// The lags of half the change in the blurred intensity that a change of x makes.
  Vector push(const Linearization& model, const Vector& change) {
    const Window lags = lags_of(model.at.box.size);
    const auto field = Space::template view<Complex<Fast>>(model.unblurred_field);
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    Vector pushed;
    space_.template transform<Fast>().apply(
        Space::values_of(change), model.at.box,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          store(value, {inverse * dot(field[bin.index], value), 0});
        },
        space_.renew(pushed, lags.size.count()), lags);
    taper<Fast>(pushed.values, lags, model.at.blur, false);
    return pushed;
  }

  /// The adjoint of push().
  Vector pull(const Linearization& model, Vector of_lags) {
    const Window lags = lags_of(model.at.box.size);
    taper<Fast>(of_lags.values, lags, model.at.blur, false);
    const auto field = Space::template view<Complex<Fast>>(model.unblurred_field);
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    Vector pulled;
    space_.template transform<Fast>().apply(
        Space::values_of(of_lags), lags,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          store(value, (inverse * value.re) * field[bin.index]);
        },
        space_.renew(pulled, model.at.elements()), model.at.box);
    return pulled;
  }

  template <class T>
  void taper(Block& lags, const Window& window, double variance, bool with_slope) {
    const Dims size = window.size;
    Block block;
    const auto table = space_.upload(tabulate<T>(window, variance, with_slope), block);
    const auto from = Space::template view<Complex<T>>(lags);
    const auto to = space_.template renew<Complex<T>>(lags, size.count());
    taper_lags(space_.device, size, table, from, to);
  }

 private:
  /// Axis after axis: each lag's gain, and the derivative of its logarithm by the variance.
  template <class T>
  [[nodiscard]] std::vector<Complex<T>> tabulate(const Window& window, double variance,
                                                 bool with_slope) const {
    const Problem& problem = space_.problem;
    std::vector<Complex<T>> table;
    for (int axis = 0; axis < window.size.rank; ++axis) {
      for (Index i = 0; i < window.size[axis]; ++i) {
        const double angle = math::kPi * static_cast<double>(i - window.origin[axis]) /
                             static_cast<double>(problem.grid[axis]);
        const auto [gain, slope] = lag_gain(angle, problem.options.blur == Blur::Pixel, variance);
        table.push_back({static_cast<T>(gain), static_cast<T>(with_slope ? slope : 0)});
      }
    }
    return table;
  }

  Space& space_;
};

}  // namespace fastphase::kernels

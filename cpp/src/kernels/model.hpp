// Cost, gradient and Gauss-Newton products.
#pragma once

#include <utility>

#include "kernels/camera_fit.hpp"
#include "kernels/constraints.hpp"
#include "kernels/plain_step.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class ModelKernels final : public Model {
 public:
  using Space = Workspace<Device, Real, Fast>;
  using FastVector = Ptr<Device, Complex<Fast>>;

  ModelKernels(Space& space, Constraints<Device, Real, Fast>& constraints,
               BlurKernels<Device, Real, Fast>& blur, Algebra& algebra)
      : space_(space),
        constraints_(constraints),
        blur_(blur),
        camera_(space, blur),
        algebra_(algebra) {}

  Fit evaluate(const Observation& y, const Estimate& x, const Loss& loss, bool precise) override {
    return expand(y, x, loss, precise, false).fit;
  }

  Linearization linearize(const Observation& y, const Estimate& x, const Loss& loss,
                          bool precise) override {
    return expand(y, x, loss, precise, true);
  }

  PlainStep plain_step(const Observation& y, const Estimate& x, const Loss& loss,
                       bool precise) override {
    return PlainStepKernels<Device, Real, Fast>(space_).take(y, x, loss, precise);
  }

  Linearization with_prior(Linearization model, double prior) override {
    const double change = prior - model.loss.prior;
    model.loss.prior = prior;
    model.fit.cost += 0.5 * change * model.fit.rest_energy;
    model.descent = algebra_.combine(1, model.descent, 0, {});
    add_prior<Real>(model.at, Space::values_of(model.at), -change, Space::values_of(model.descent));
    finish_descent(model);
    return model;
  }

  Image multiply(const Linearization& model, const Vector& vector) override {
    Image image;
    if (blur_.active()) {
      image = weigh(model, blur_.push(model, vector), blur_.lags_of(model.at.box.size));
      image.vector = blur_.pull(model, std::move(image.vector));
    } else {
      image = weigh(model, vector, model.at.box);
    }
    if (model.loss.prior > 0) {
      image.inner += add_prior<Fast>(model.at, Space::values_of(vector), model.loss.prior,
                                     Space::values_of(image.vector));
    }
    for (const Eliminated& parameter : model.eliminated) {
      const double along = algebra_.inner(parameter.coupling, vector);
      const double share = along / parameter.curvature;
      image.vector = algebra_.combine(-share, parameter.coupling, 1, std::move(image.vector));
      image.inner -= along * share;
    }
    constraints_.restrict(model, Space::values_of(image.vector));
    return image;
  }

  /// The data's part of a product, on the object's box or on its lags.
  Image weigh(const Linearization& model, const Vector& vector, const Window& window) {
    Image image;
    const auto scaled = Space::template view<Complex<Fast>>(model.field);
    const auto inverse = static_cast<Fast>(1 / pixels());
    image.inner = space_.template transform<Fast>().template apply<1>(
                      Space::values_of(vector), window,
                      [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
                        const Fast change = dot(scaled[bin.index], value);
                        store(value, (inverse * change) * scaled[bin.index]);
                        return Terms<Fast, 1>{change * change};
                      },
                      space_.renew(image.vector, vector.size), window)[0] /
                  pixels();
    return image;
  }

  Move move(Estimate x, double length, const Vector& step, const Vector& extra) override {
    const Real bend = length == 1 ? bend_for_background(x, step) : 1;
    const auto from = Space::values_of(x);
    const auto to = space_.renew(x);
    const auto first = Space::values_of(step);
    const auto second = extra.values ? Space::values_of(extra) : first;
    const auto a = static_cast<Real>(length);
    const auto b = static_cast<Real>(extra.values ? length : 0);
    const Index anchor = x.anchor();
    const auto [length2] = space_.device.template sum<1>(x.elements(), [=] FP_KERNEL(Index i) {
      const Complex<Real> change =
          (i == anchor ? 1 : bend) * ((a * cast<Real>(first[i])) + (b * cast<Real>(second[i])));
      store(to[i], from[i] + change);
      return Sums<1>{abs2(cast<double>(change))};
    });
    if (constraints_.real() || x.profile) constraints_.project(x);
    return {std::move(x), length2};
  }

  Image white_noise(const Linearization& model) override {
    Image noise;
    const SampleTest<Device> in_sample(model.at);
    const auto values = space_.renew(noise.vector, model.at.elements());
    space_.device.for_each_scalar(model.at.elements(), 4, [=] FP_KERNEL(Index i) {
      const Fast size = in_sample(i) ? 1 : 0;
      values[i] = {math::uniform(1, i) < 0.5 ? -size : size,
                   math::uniform(2, i) < 0.5 ? -size : size};
    });
    constraints_.restrict(model, values);
    noise.inner = algebra_.inner(noise.vector, noise.vector);
    return noise;
  }

  Linearization expand(const Observation& y, const Estimate& x, const Loss& loss, bool precise,
                       bool derivatives) {
    Linearization model;
    model.at = x;
    model.loss = loss;
    if (loss.poisson) {
      precise ? expand_as<Real, true>(y, model, derivatives)
              : expand_as<Fast, true>(y, model, derivatives);
    } else {
      precise ? expand_as<Real, false>(y, model, derivatives)
              : expand_as<Fast, false>(y, model, derivatives);
    }
    return model;
  }

  template <class T, bool Poisson>
  void expand_as(const Observation& y, Linearization& model, bool derivatives) {
    const Variance& variance = model.loss.variance;
    Estimate lags;
    double flat_part = 0;
    if (blur_.active()) lags = blur_.autocorrelation(model.at, model.unblurred_field);
    if (fits_blur()) {
      flat_part = camera_.template fit_blur<Poisson>(y, variance, lags);
      model.at.blur = lags.blur;
    }
    Estimate seen = blur_.active() ? blur_.tapered(lags, lags.blur, fits_blur()) : model.at;
    if (fits_background()) camera_.template fit_background<T, Poisson>(y, variance, seen);
    model.at.background = seen.background;

    const auto [sums, rest] = space_.device.together(
        [&] {
          return derivatives ? sweep<T, Poisson>(y, seen, model)
                             : sum_misfit<T, Poisson>(y, seen, variance);
        },
        [&] { return Sums<1>{constraints_.rest_energy(model.at)}; });
    Fit& fit = model.fit;
    fit = {sums[0] / (4 * pixels()), sums[1], sums[2], rest[0], model.at.background, model.at.blur};
    fit.cost += 0.5 * model.loss.prior * fit.rest_energy;
    if (!derivatives) return;
    if (blur_.active()) model.descent = blur_.pull(model, std::move(model.descent));
    if (model.loss.prior > 0) {
      add_prior<Real>(model.at, Space::values_of(model.at), -model.loss.prior,
                      Space::values_of(model.descent));
    }
    constraints_.choose_movable(model);
    finish_descent(model);
    if (fits_background()) eliminate<Poisson>(y, seen, 1, 0, model);
    const bool between_bounds = model.at.blur > 0 && model.at.blur < Problem::widest_blur();
    if (fits_blur() && between_bounds) eliminate<Poisson>(y, seen, -flat_part, 1, model);
  }

  template <class T, bool Poisson>
  Sums<3> sum_misfit(const Observation& y, const Estimate& seen, const Variance& variance) {
    const PixelCost<T, Fast, Poisson> pixel(seen, variance);
    const auto data = Space::pixels_of(y);
    return space_.template transform<T>().template forward<3>(
        Space::values_of(seen), seen.box, [=] FP_KERNEL(Bin bin, Complex<T>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<T>(data[bin.index]));
          const T square = terms.residual * terms.residual;
          return Terms<T, 3>{terms.cost, terms.weight * square, square};
        });
  }

  /// The misfit, its descent direction, and the field for products.
  template <class T, bool Poisson>
  Sums<3> sweep(const Observation& y, const Estimate& seen, Linearization& model) {
    const PixelCost<T, Fast, Poisson> pixel(seen, model.loss.variance);
    const auto data = Space::pixels_of(y);
    const auto scaled = space_.template renew<Complex<Fast>>(model.field, space_.pixels());
    const auto inverse = static_cast<T>(1 / pixels());
    return space_.template transform<T>().template apply<3>(
        Space::values_of(seen), seen.box,
        [=] FP_KERNEL(Bin bin, Complex<T>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<T>(data[bin.index]));
          const Complex<T> whole = pixel.model.field({value.re, value.im});
          store(scaled[bin.index], std::sqrt(2 * terms.weight) * cast<Fast>(whole));
          store(value, (-inverse * terms.weight * terms.residual) * whole);
          const T square = terms.residual * terms.residual;
          return Terms<T, 3>{terms.cost, terms.weight * square, square};
        },
        space_.renew(model.descent, seen.elements()), seen.box);
  }

  /// Adds weight * the sample's part of `source` to `target`. Returns that term's product with it.
  template <class T>
  double add_prior(const Estimate& x, Ptr<Device, Complex<T>> source, double weight,
                   FastVector target) {
    const SampleTest<Device> in_sample(x);
    const auto prior = static_cast<Fast>(weight);
    return space_.device.template sum<1>(x.elements(), [=] FP_KERNEL(Index i) {
      const Complex<Fast> pull = (in_sample(i) ? prior : 0) * cast<Fast>(source[i]);
      store(target[i], target[i] + pull);
      return Sums<1>{dot(cast<double>(pull), cast<double>(source[i]))};
    })[0];
  }

 private:
  [[nodiscard]] double pixels() const { return static_cast<double>(space_.pixels()); }
  [[nodiscard]] bool fits_background() const { return space_.problem.options.fit_background; }
  [[nodiscard]] bool fits_blur() const { return space_.problem.options.blur == Blur::Fit; }

  template <bool Poisson>
  void eliminate(const Observation& y, const Estimate& seen, double flat, Fast slope,
                 Linearization& model) {
    Eliminated parameter = camera_.template linearize<Poisson>(y, model.loss.variance, seen,
                                                               static_cast<Fast>(flat), slope);
    if (blur_.active()) parameter.coupling = blur_.pull(model, std::move(parameter.coupling));
    if (parameter.curvature > 0) model.eliminated.push_back(std::move(parameter));
  }

  void finish_descent(Linearization& model) {
    constraints_.restrict(model, Space::values_of(model.descent));
    model.descent_norm2 = algebra_.inner(model.descent, model.descent);
  }

  // With a free background, y fixes the product of the spot and the rest far better than either.
  // Scaling the rest's step by this keeps that product linear in the step, and the valley straight.
  Real bend_for_background(const Estimate& x, const Vector& step) {
    if (!fits_background() || x.pedestal == 0 || x.wide_reference) return 1;
    const Real height = static_cast<Real>(x.pedestal) +
                        space_.template peek<Complex<Real>>(Space::values_of(x), x.anchor()).re;
    const Real rise = space_.template peek<Complex<Fast>>(Space::values_of(step), x.anchor()).re;
    return height > 0 && 2 * rise > -height ? height / (height + rise) : 1;
  }

  Space& space_;
  Constraints<Device, Real, Fast>& constraints_;
  BlurKernels<Device, Real, Fast>& blur_;
  CameraFit<Device, Real, Fast> camera_;
  Algebra& algebra_;
};

}  // namespace fastphase::kernels

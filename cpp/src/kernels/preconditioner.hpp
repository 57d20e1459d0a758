// The preconditioner I + L D^-1/2 W D^-1/2 L^T for an inner spot.
//
// L phi = crop(i phi X) turns the phase of X by a real phi whose coefficients lie in the overlap.
// y does not notice, except for what the crop cuts off: D(k) is the energy of the rest that a shift
// by k pushes out of the support. W whitens the rest's spectrum, which smooth objects need.
#pragma once

#include "kernels/constraints.hpp"
#include "kernels/taper.hpp"

namespace fastphase::kernels {

/// The next length among those that FFTs are fastest at: 2^k, 5 * 2^k and 3 * 2^k.
inline Index fast_length(Index at_least) {
  for (Index power = 4;; power *= 2) {
    for (const Index length : {power, power * 5 / 4, power * 3 / 2}) {
      if (length >= at_least) return length;
    }
  }
}

template <class Device, class Real, class Fast>
class PreconditionerKernels final : public Preconditioner {
 public:
  PreconditionerKernels(Workspace<Device, Real, Fast>& space,
                        Constraints<Device, Real, Fast>& constraints)
      : space_(space), constraints_(constraints) {}

  Weakness update(double prior) override {
    overlap_ = overlap_of(space_.box);
    if (overlap_.size.count() == 1) return {};
    choose_grid();
    const double energy = space_.rest_energy();
    if (!(energy > 0)) return {};
    correlate_with_support(energy);
    const auto [directions, compliance] = invert_losses(energy, prior);
    if (directions == 0) return {};

    // Gaussian white noise has a kurtosis of 2.
    constexpr double kColored = 3;
    const auto spot = space_.template peek<Complex<Real>>(space_.x.get(), space_.spot());
    whitened_ = transform_object(energy, cast<Fast>(spot)) > kColored;
    if (whitened_) {
      smooth_power(static_cast<Fast>(spot.re + space_.pedestal), energy,
                   prior * compliance / directions);
    }
    return {static_cast<Index>(directions), std::sqrt(larger(compliance / directions, 1.0))};
  }

  double apply() override {
    const auto residual = space_.vector(Vector::Residual);
    const auto product = space_.vector(Vector::Product);
    const auto object = object_.get();
    const auto phi = phi_.get();
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(grid_.count()));
    transform_->apply(
        residual, space_.box,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          store(value, {inverse * (conj(object[bin.index]) * value).im, 0});
        },
        phi, overlap_);
    scale_phi(!whitened_);
    if (whitened_) {
      const auto weights = whitening_.get();
      transform_->apply(
          phi, overlap_,
          [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
            store(value, {inverse * weights[bin.index] * value.re, 0});
          },
          phi, overlap_);
      scale_phi(false);
    }
    transform_->apply(
        phi, overlap_,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Fast angle = inverse * value.re;
          store(value, {-angle * object[bin.index].im, angle * object[bin.index].re});
        },
        product, space_.box);
    constraints_.restrict(product);
    return space_.device.template sum<1>(space_.elements(), [=] FP_KERNEL(Index i) {
      const Complex<Fast> lifted = product[i] + residual[i];
      store(product[i], lifted);
      return Sums<1>{dot(cast<double>(lifted), cast<double>(residual[i]))};
    })[0];
  }

  void scale_phi(bool twice) {
    const auto phi = phi_.get();
    const auto gains = gains_.get();
    space_.device.for_each(overlap_.size.count(), [=] FP_KERNEL(Index i) {
      const Fast gain = gains[i];
      store(phi[i], (twice ? gain * gain : gain) * phi[i]);
    });
  }

  /// Leaves in phi the share of the rest's energy that stays in the support under each shift.
  void correlate_with_support(double energy) {
    const auto x = space_.x.get();
    const Index spot = space_.spot();
    const auto scratch = space_.vector(Vector::Product);
    const auto shares = object_.reserve(grid_.count());
    const auto inverse = static_cast<Real>(1 / energy);
    space_.device.for_each(space_.elements(), [=] FP_KERNEL(Index i) {
      const auto share = static_cast<Fast>(inverse * abs2(x[i]));
      store(scratch[i], {i == spot ? 0 : share, 0});
    });
    const auto normalizer = static_cast<Fast>(1 / static_cast<double>(grid_.count()));
    transform_->forward(scratch, space_.box, [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
      store(shares[bin.index], normalizer * conj(Complex<Fast>{value.re, value.im}));
    });

    const auto allowed = constraints_.rule();
    space_.device.for_each(space_.elements(), [=] FP_KERNEL(Index i) {
      store(scratch[i], {!allowed.masked || allowed.mask[i] != 0 ? Fast(1) : Fast(0), 0});
    });
    transform_->apply(
        scratch, space_.box,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          store(value, Complex<Fast>{value.re, value.im} * shares[bin.index]);
        },
        phi_.reserve(overlap_.size.count()), overlap_);
  }

  /// Sets the gains D^-1/2. Returns the number of weak directions and the sum of 1 / D.
  Sums<2> invert_losses(double energy, double prior) {
    // The floor keeps a loose support, out of which nothing is pushed, from dividing by zero.
    const double least = 0.1 / static_cast<double>(space_.problem.grid.last());
    const Window box = space_.box;
    const Window overlap = overlap_;
    const Index last = overlap.size.count() - 1;
    const auto kept = phi_.get();
    const auto gains = gains_.reserve(last + 1);
    const bool masked = space_.masked;
    const auto mask = space_.mask.get();
    return space_.device.template sum_rows<2>(overlap.size, [=] FP_KERNEL(Index row) {
      const Dims shift = overlap.size.row_start(row) - overlap.origin;
      const Index ahead = box.size.flatten(box.origin + shift);
      const Index behind = box.size.flatten(box.origin - shift);
      const Index start = row * overlap.size.last();
      return [=](Index j) {
        const Index i = start + j;
        const bool weak =
            2 * i != last && (!masked || (mask[ahead + j] != 0 && mask[behind - j] != 0));
        const double lost = larger(1 - (0.5 * (kept[i].re + kept[last - i].re)), least);
        const double compliance = weak ? 1 / ((energy * lost) + prior) : 0;
        gains[i] = static_cast<Fast>(std::sqrt(compliance));
        return Sums<2>{weak ? 1.0 : 0.0, compliance};
      };
    });
  }

  /// Stores X on the small grid. Returns the kurtosis of the rest's spectrum.
  double transform_object(double energy, Complex<Fast> stored_spot) {
    const auto object = object_.get();
    const auto pedestal = static_cast<Fast>(space_.pedestal);
    const auto inverse = static_cast<Fast>(1 / energy);
    return transform_->template forward<1>(
               space_.x.get(), space_.box,
               [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
                 store(object[bin.index], {value.re + pedestal, value.im});
                 const Fast power = inverse * abs2(Complex<Fast>{value.re, value.im} - stored_spot);
                 return Sums<1>{power * power};
               })[0] /
           static_cast<double>(grid_.count());
  }

  /// Sets W from the rest's power spectrum, blurred to the resolution that phi has.
  void smooth_power(Fast spot, double energy, double prior_share) {
    Dims reach = grid_;
    for (int axis = 0; axis < grid_.rank; ++axis) {
      reach[axis] = smaller((grid_[axis] - 1) / 2, (8 * overlap_.size[axis]) / 5);
    }
    const Window window = lags_within(reach);
    const auto object = object_.get();
    const auto lags = power_lags_.reserve(window.size.count());
    const auto inverse = static_cast<Fast>(1 / (energy * static_cast<double>(grid_.count())));
    transform_->backward(
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          store(value, {inverse * abs2(object[bin.index] - Complex<Fast>{spot, 0}), 0});
        },
        lags, window);
    // A real phi meets the spectrum and its mirror image alike.
    taper_lags<Device, Fast>(space_.device, lags, window, true);
    const auto weights = whitening_.reserve(grid_.count());
    const auto floor = static_cast<Fast>(1e-4 + (prior_share / larger(1 - prior_share, 1e-3)));
    transform_->forward(lags, window, [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
      const Fast root = std::sqrt((1 + floor) / (larger(value.re, Fast(0)) + floor));
      weights[bin.index] = root * std::sqrt(root);
    });
  }

 private:
  /// The crop needs no more than n + overlap / 2 points to be free of aliasing.
  void choose_grid() {
    Dims grid = space_.problem.grid;
    for (int axis = 0; axis < grid.rank; ++axis) {
      grid[axis] = smaller(grid[axis], fast_length(space_.box.size[axis] + overlap_.origin[axis]));
    }
    if (transform_ && grid == grid_) return;
    transform_.reset();
    grid_ = grid;
    transform_ = std::make_unique<Transform<Device, Fast>>(space_.device, grid);
  }

  Workspace<Device, Real, Fast>& space_;
  Constraints<Device, Real, Fast>& constraints_;
  Window overlap_;
  Dims grid_;
  bool whitened_ = false;
  std::unique_ptr<Transform<Device, Fast>> transform_;
  Buffer<Device, Complex<Fast>> object_;
  Buffer<Device, Complex<Fast>> phi_;
  Buffer<Device, Complex<Fast>> power_lags_;
  Buffer<Device, Fast> gains_;
  Buffer<Device, Fast> whitening_;
};

}  // namespace fastphase::kernels

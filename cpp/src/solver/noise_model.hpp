// What is known about a frame's noise, and what follows from it for the fit.
#pragma once

#include "solver/context.hpp"

namespace fastphase {

/// A pixel's variance is scale() * (slope * y + offset), with slope + offset = 1.
class NoiseModel {
 public:
  explicit NoiseModel(const Context& context);

  /// Whether there is more to y's error than rounding.
  [[nodiscard]] bool noisy() const { return noisy_; }
  /// False if y has no line to measure the noise on; until a fit stalls, it then counts as no more
  /// than rounding.
  [[nodiscard]] bool known() const { return source_ != Source::Nothing; }
  /// Whether the caller has said how much noise there is, which leaves no room for model error.
  [[nodiscard]] bool stated() const { return source_ == Source::Caller; }
  /// False if the noise was read off a residual, in which a wrong fit's misfit can pass for it.
  [[nodiscard]] bool independent() const { return known() && source_ != Source::Residual; }
  [[nodiscard]] bool counts_photons() const { return source_ == Source::Counts; }
  [[nodiscard]] double scale() const { return scale_; }
  [[nodiscard]] double rms() const;
  [[nodiscard]] double deviation_at(double intensity) const;
  /// The variance of x along a direction of unit curvature.
  [[nodiscard]] double temperature() const;
  /// The misfit sqrt(2 cost) below which rounding may be all there is.
  [[nodiscard]] double rounding_misfit() const;
  /// Below this, y says no more than that it is dark.
  [[nodiscard]] double log_floor() const;

  /// The likelihood, with no prior.
  [[nodiscard]] Loss loss() const;

  /// The weighted misfit that noise alone would leave, once `absorbed` directions have been fitted.
  [[nodiscard]] double noise_misfit(double absorbed) const;
  /// The range that chance explains of the excess, which is a fit's weighted misfit over that.
  [[nodiscard]] double most_excess() const;
  [[nodiscard]] double least_excess() const;

  /// Whether the residual of x is clearly stronger at the lags an object
  /// reaches than beyond. With much oversampling this sees what the excess cannot.
  [[nodiscard]] bool leaves_signal(const Estimate& x, const Fit& fit, double absorbed) const;

  /// Learns from the residual of x. True if the fit should be repeated.
  bool learn(const Estimate& x, const Fit& fit, double absorbed);
  /// By how much chance alone can raise the misfit.
  [[nodiscard]] double chance_factor() const;

 private:
  enum class Source : std::uint8_t { Nothing, Caller, Counts, Data, Residual };

  void measure_from_data();
  /// If y holds whole numbers whose variance is their mean.
  bool adopt_counting();
  void choose_shape();
  bool read_off(const Residual& residual, const Fit& fit, double absorbed);
  void regress_shape(const Residual& residual);
  [[nodiscard]] bool measured() const;
  void set_shape(double slope, double offset);
  void set_counting(double photon);
  void adopt(const NoiseSample& sample);
  [[nodiscard]] NoiseSample sample(const Residual& residual, Index lines) const;
  [[nodiscard]] bool has_free_lag(int axis) const;
  /// 1, or with no free lag the factor by which the fit may have changed what is left there.
  [[nodiscard]] double doubt() const;

  const Context* context_;
  double rounding_rms_;
  Variance shape_;
  Source source_ = Source::Nothing;
  double scale_ = 0;
  double samples_ = 0;
  bool noisy_ = false;
  int lessons_left_ = 0;
};

}  // namespace fastphase

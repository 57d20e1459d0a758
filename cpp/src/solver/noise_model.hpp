// What is known about a frame's noise, and what follows from it for the fit.
#pragma once

#include "backend.hpp"

namespace fastphase {

/// A pixel's variance is scale() * (slope * y + offset), with slope + offset = 1.
class NoiseModel {
 public:
  NoiseModel(Backend& backend, const Problem& problem, const DataSummary& data,
             const Options& options, bool float_input);

  /// Whether there is more to y's error than rounding.
  [[nodiscard]] bool noisy() const { return noisy_; }
  /// False if y has no line to measure the noise on; it then counts as clean until a fit stalls.
  [[nodiscard]] bool known() const { return source_ != Source::Nothing; }
  [[nodiscard]] double scale() const { return scale_; }
  [[nodiscard]] double rms() const;
  /// The variance of x along a direction of unit curvature.
  [[nodiscard]] double temperature() const;
  /// The misfit sqrt(2 cost) below which rounding may be all there is.
  [[nodiscard]] double rounding_misfit() const;
  /// Below this, y says no more than that it is dark.
  [[nodiscard]] double log_floor() const;

  /// The likelihood, with a Gaussian prior that expects `rest_energy` over `unknowns` real numbers.
  [[nodiscard]] Loss loss(double rest_energy, double unknowns) const;

  /// The misfit over what noise alone would leave, once `absorbed` directions have been fitted.
  [[nodiscard]] double excess(const Fit& fit, double absorbed) const;
  /// The range of excess that chance explains.
  [[nodiscard]] double most_excess() const;
  [[nodiscard]] double least_excess() const;

  /// Whether the residual of the current x, in `box`, is clearly stronger at the lags an object
  /// reaches than beyond. With much oversampling this sees what excess() cannot.
  [[nodiscard]] bool leaves_signal(const Fit& fit, const Dims& box, double absorbed) const;

  /// Learns from the residual of the current x. True if the fit should be repeated.
  bool learn(const Fit& fit, double absorbed);

 private:
  enum class Source : std::uint8_t { Nothing, Caller, Counts, Data, Residual };

  void measure_from_data();
  void set_shape(double slope, double offset);
  void set_counting(double photon);
  void adopt(const NoiseSample& sample);
  [[nodiscard]] NoiseSample sample(bool of_residual, Index lines) const;
  [[nodiscard]] double chance_factor() const;
  [[nodiscard]] bool has_free_lag(int axis) const;
  /// 1, or with no free lag the factor by which the fit may have changed what is left there.
  [[nodiscard]] double doubt() const;

  Backend* backend_;
  const Problem* problem_;
  DataSummary data_;
  Noise kind_;
  double rounding_rms_;
  Variance shape_;
  Source source_ = Source::Nothing;
  double scale_ = 0;
  double samples_ = 0;
  bool noisy_ = false;
  int lessons_left_ = 0;
};

}  // namespace fastphase

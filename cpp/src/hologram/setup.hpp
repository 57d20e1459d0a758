// Reconstructs frames that share one geometry, and weighs each one's errors.
#pragma once

#include "hologram/blocks.hpp"
#include "hologram/direct.hpp"
#include "hologram/geometry.hpp"
#include "hologram/judgement.hpp"
#include "hologram/refiner.hpp"

namespace fastphase::hologram {

/// What all the set-ups of a plan work in.
struct Workspace {
  Workspace(int threads, const Dims& shape)
      : device(threads), grid(device, shape), spectrum(grid), intensity(grid) {}

  cpu::Device device;
  Grid<float> grid;
  Spectrum spectrum;  ///< Of the latest frame.
  Spectrum intensity;
  cpu::Buffer<Value> spare;
};

class Setup {
 public:
  /// Learns how strong the reference is, and whether refining would pay. The workspace holds the
  /// frame's spectrum, as find_geometry leaves it.
  Setup(Workspace& work, const Options& options, const Geometry& geometry, const Exposure& frame);

  [[nodiscard]] const Geometry& geometry() const { return geometry_; }
  /// That of the frame that it was learnt from.
  [[nodiscard]] const Balance& first_balance() const { return balance_; }
  [[nodiscard]] double first_energy() const { return energy_; }
  [[nodiscard]] bool refines() const { return refines_; }

  [[nodiscard]] Balance balance_of(const PowerMap& map) const;
  /// Writes the direct wave, and returns its mean square.
  double estimate(const Exposure& frame, Value* wave) { return direct_.estimate(frame, wave); }
  /// Replaces the direct wave, if the refined one is better or `insist` is set.
  std::optional<Refinement> refine(const Exposure& frame, const Balance& balance, Value* wave,
                                   bool insist);
  /// Turns the wave into the field, times any `factors`, and marks any `valid`.
  Findings finish(const Exposure& frame, const Balance& balance, double energy,
                  const std::optional<Refinement>& refined, Value* wave, const Value* factors,
                  std::uint8_t* valid);

 private:
  [[nodiscard]] double band_share() const;
  [[nodiscard]] double noise_error(const Balance& balance) const;
  [[nodiscard]] double model_error(const Balance& balance, double misfit) const;
  [[nodiscard]] double missing_power(const Exposure& frame, const Coverage& coverage) const;
  [[nodiscard]] double filter_error(const Exposure& frame, const Coverage& coverage,
                                    double leak) const;
  [[nodiscard]] bool refining_pays(const Exposure& frame, const Value* wave,
                                   const SelfInterference& own) const;

  Workspace* work_;
  Options options_;
  Geometry geometry_;
  Direct direct_;
  std::unique_ptr<Refiner> refiner_;  ///< Built when it is first needed.
  Balance balance_;
  double energy_ = 0;
  double gain_ = 1;
  double leak_ = 0;
  bool refines_ = false;
};

}  // namespace fastphase::hologram

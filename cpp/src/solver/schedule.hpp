// The order in which starting points and methods are tried: cheap and likely first. It is finite,
// and the same for the same frame.
#pragma once

#include <deque>

#include "solver/noise_model.hpp"
#include "solver/spot_finder.hpp"

namespace fastphase {

/// A box within the support's that the object is sought in.
struct Region {
  Dims size;
  Dims offset;
  bool pinned = true;  ///< False if the object would fit the support elsewhere too.
};

struct Attempt {
  enum class Start : std::uint8_t { Callers, Schwarz, Unveiling, Random, Best };

  Start start = Start::Schwarz;
  Region region;
  Dims spot;
  /// What runs before the refinement; TrustRegion for nothing.
  Method method = Method::TrustRegion;
  Index steps = 0;
  Dims field{};              ///< How far the field of projections extends.
  Index averaged_steps = 0;  ///< So many of the last steps are averaged, against noise.
  double feedback = 0.9;
  bool refine = true;
  bool shrinkwrap = false;
  std::uint64_t seed = 0;
};

class Schedule {
 public:
  Schedule(const Problem& problem, const Options& options, const DataSummary& data,
           const NoiseModel& noise, SpotFinder& finder, bool has_start);

  std::optional<Attempt> next();

 private:
  enum class Round : std::uint8_t { CallersStart, Likeliest, Fallbacks, Over };

  void plan_named_method();
  void plan_likeliest();
  void plan_fallbacks();
  void plan_other_spots();
  void look_for_tight_region();
  std::vector<Dims> spots_in(const Region& region);
  void add_direct(const Region& region, const std::vector<Dims>& spots);
  void add_searched(const Region& region, Lags kind, int count);
  void add_projections(const Region& region, const Dims& spot, Index budget, bool shrinkwrap);
  bool direct_start_can_mislead();
  [[nodiscard]] Region whole() const;
  [[nodiscard]] Index projection_budget() const;

  const Problem* problem_;
  const Options* options_;
  DataSummary data_;
  NoiseModel noise_;
  SpotFinder* finder_;
  bool has_start_;
  std::optional<Dims> given_spot_;

  Round round_ = Round::CallersStart;
  std::deque<Attempt> queue_;
  std::vector<Window> tried_;
  std::vector<Dims> whole_spots_;
  std::vector<Dims> tight_spots_;
  bool looked_for_tight_ = false;
  std::optional<Region> tight_;
  std::uint64_t seeds_ = 0;
};

}  // namespace fastphase

// What to try next, and when to stop: cheap and likely first. It is finite, and the same for the
// same frame and seed.
#pragma once

#include <deque>

#include "solver/verdict/assessor.hpp"

namespace fastphase {

class Policy {
 public:
  /// `given` is a first guess, if it has values.
  Policy(const Context& context, const NoiseModel& noise, SpotFinder& finder, const Attempt& given);

  /// Nothing, once the candidates so far need nothing that is left to try.
  std::optional<Attempt> next(Need need);
  /// The iterations of starts count against their budget.
  void count_iteration() { spent_ += starts_ > 0 ? 1 : 0; }

 private:
  enum class Round : std::uint8_t { Given, Likeliest, Rivals, Persistence, Starts, Over };

  void plan(Need need);
  void plan_named_method();
  void plan_likeliest();
  void plan_rivals();
  void plan_persistence();
  bool plan_start(Need need);
  void look_for_tight_region();
  std::vector<Dims> spots_in(const Region& region);
  void add_direct(const Region& region, const std::vector<Dims>& spots);
  void add_searched(const Region& region, Lags kind, int count);
  bool direct_start_can_mislead();
  [[nodiscard]] Region whole() const;
  [[nodiscard]] Index projection_budget() const;
  [[nodiscard]] std::uint64_t seed_of(Index start) const;

  const Context* context_;
  NoiseModel noise_;
  SpotFinder* finder_;
  Attempt given_;
  std::optional<Dims> given_spot_;

  Round round_ = Round::Given;
  std::deque<Attempt> queue_;
  std::vector<Window> tried_;
  std::vector<Dims> whole_spots_;
  std::vector<Dims> tight_spots_;
  bool looked_for_tight_ = false;
  std::optional<Region> tight_;
  Index starts_ = 0;
  Index spent_ = 0;
};

}  // namespace fastphase

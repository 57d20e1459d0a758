// What to try next, and when to stop: cheap and likely first. It is finite, and the same for the
// same frame and seed.
#pragma once

#include <deque>

#include "solver/starts.hpp"

namespace fastphase {

class Policy {
 public:
  /// `given` is a first guess, if it has values.
  Policy(const Context& context, const NoiseModel& noise, SpotFinder& finder, Attempt given);
  Policy(const Policy&) = delete;
  Policy& operator=(const Policy&) = delete;
  Policy(Policy&&) = delete;
  Policy& operator=(Policy&&) = delete;
  ~Policy() = default;

  /// Whether nothing is known of where the object lies in its support, and no reference shows it.
  /// Holes that the autocorrelation suggests count as one until a start from them has been made.
  bool needs_support();
  /// Nothing, once the candidates so far need nothing that is left to try.
  std::optional<Attempt> next(Need need);
  void count_iteration() { starts_.count_iteration(); }

 private:
  enum class Round : std::uint8_t {
    Given,
    Likeliest,
    Rivals,
    Unfolding,
    Persistence,
    Starts,
    Over
  };

  void plan(Need need);
  bool plan_zoomed_witness();
  void plan_given();
  void plan_named_method();
  void plan_likeliest();
  void plan_rivals(Need need);
  void plan_unfolding();
  void plan_persistence();
  void add_direct(const Region& region, const std::vector<Dims>& spots);
  bool can_zoom(const Region& region, const Dims& spot);
  Attempt& add(Attempt::Start start, const Region& region, const Dims& spot);

  const Context* context_;
  bool noisy_;
  SpotFinder* finder_;
  Attempt given_;
  Sites sites_;
  Starts starts_;
  Round round_ = Round::Given;
  std::deque<Attempt> queue_;
  std::vector<Window> tried_;
  std::optional<std::pair<Region, Dims>> latest_site_;
  std::uint64_t zoomed_witnesses_ = 0;
};

}  // namespace fastphase

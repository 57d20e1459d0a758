// One frame's solve: works through the schedule until an attempt fits, one iteration per step().
#pragma once

#include "solver/approach.hpp"
#include "solver/frame.hpp"
#include "solver/verdict.hpp"

namespace fastphase {

class Solve {
 public:
  /// Reads the frame, which is not needed afterwards, and makes the first estimate.
  Solve(Backend& backend, const Problem& problem, const Frame& frame, Options options, Poll poll);
  Solve(const Solve&) = delete;
  Solve& operator=(const Solve&) = delete;
  Solve(Solve&&) = delete;
  Solve& operator=(Solve&&) = delete;
  ~Solve() = default;

  /// Does one iteration. False, with nothing done, once there is none left to do.
  bool step();
  [[nodiscard]] const Progress& progress() const { return progress_; }
  /// Writes the best object found. Called before step() has returned false, it cancels the rest.
  Result finish(const Array& x);

 private:
  /// What an attempt came to.
  struct Outcome {
    Region region;
    Fit fit;
    Evidence evidence;
    double noise_rms = 0;
    double score = 0;  ///< The cost under a loss that all attempts share.
  };

  /// False if the attempt does not apply to this frame.
  bool begin(const Attempt& attempt, const Array& start);
  /// False if the schedule has run out.
  bool begin_next(const Array& start);
  void begin_refinement();
  void end_approach();
  RefinementGoal refinement_goal();
  /// Moves past whatever has ended. False if the solve is over.
  bool settle();
  /// Judges the current attempt and keeps it if it is the best so far.
  void conclude();
  [[nodiscard]] double unknowns() const;
  [[nodiscard]] double absorbed() const;
  double estimate_error();
  double inverse_trace_of_slack();
  bool can_shift(double error);
  Placement choose_placement(const Outcome& best);

  Backend* backend_;
  const Problem* problem_;
  Options options_;
  Poll poll_;
  DataSummary data_;
  NoiseModel first_noise_;
  NoiseModel noise_;
  SpotFinder finder_;
  Schedule schedule_;

  Attempt attempt_;
  double expected_rest_ = 0;
  Loss loss_;
  std::unique_ptr<Approach> approach_;
  std::optional<TrustRegion> refinement_;
  std::optional<Outcome> best_;
  bool over_ = false;
  Evidence::Ending ending_ = Evidence::Ending::Finished;
  Progress progress_;
  std::vector<double> history_;
};

}  // namespace fastphase

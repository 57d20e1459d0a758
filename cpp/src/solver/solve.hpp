// One frame's solve, one iteration per step(): the policy names an attempt, the attempt gives a
// candidate, and the assessor says what is still needed. A pattern with no reference and no tight
// support is surveyed first.
#pragma once

#include "solver/defects/outliers.hpp"
#include "solver/frame.hpp"
#include "solver/patterns/consensus.hpp"
#include "solver/policy.hpp"

namespace fastphase {

class Solve {
 public:
  /// Reads the frame, which is not needed afterwards, and makes the first estimate.
  Solve(Backend& backend, const Problem& problem, int device, const Frame& frame, Options options,
        Poll poll);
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
  /// All that depends on which pixels are left out.
  struct Search {
    Search(const Context& context, const NoiseModel& first_noise, const Attempt& given);

    NoiseModel noise;
    SpotFinder finder;
    Policy policy;
    Assessor assessor;
    std::unique_ptr<AttemptRun> run;
  };

  Attempt read_start(const Array& start);
  void begin_search(const NoiseModel& noise, const Attempt& given);
  bool begin_survey();
  /// Searches on if that could better the survey.
  void end_survey();
  void begin_next_attempt();
  /// Begins the search again if the best candidate shows other pixels to be bad.
  bool revise_outliers();
  /// Moves past whatever has ended. False if the solve is over.
  bool has_work();
  [[nodiscard]] std::optional<Ending> limit_reached() const;

  Options options_;
  Context context_;
  Outliers outliers_;
  std::unique_ptr<Search> search_;
  std::unique_ptr<Survey> survey_;
  std::optional<Surveyed> surveyed_;
  bool considered_survey_ = false;
  bool polishing_ = false;  ///< The search only refines what the survey has found.
  std::optional<Ending> ending_;
  Progress progress_;
  std::vector<double> history_;
};

}  // namespace fastphase

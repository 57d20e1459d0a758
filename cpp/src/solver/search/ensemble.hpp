// Runs starts side by side on one level, and finds what the finished ones agree on.
#pragma once

#include "core/thread_pool.hpp"
#include "rasters/outline.hpp"
#include "solver/search/pyramid.hpp"
#include "solver/verdict/transfer.hpp"

namespace fastphase {

/// One independent try at the object, on a level's grid.
struct Start {
  Wave field;   ///< Of a finished start, only the box that holds its support...
  Dims corner;  ///< ...which begins here.
  Set support;
  float level = 0;  ///< As level_of().
  Camera camera;
  Mismatch mismatch;
  Leftovers leftovers;
  double area = 0;  ///< Of the support, when the score was taken.
  /// The mismatch, raised for the freedom that a larger support gives. Lower is better.
  double score = 0;
  Index campaign = 0;
};

inline bool fits_better(const Start& a, const Start& b) { return a.score < b.score; }

struct Consensus {
  Wave spectrum;  ///< The mean of the best start and those that are as good.
  /// The distance from the best to the nearest other, over the sample's norm.
  std::optional<double> spread;
  double sample_energy = 0;
  double sample_elements = 0;
  Transfer transfer;
};

class Ensemble {
 public:
  Ensemble(Worker& worker, const Pyramid& pyramid) : worker_(&worker), pyramid_(&pyramid) {}

  /// Carries the starts' objects and supports to a level.
  void move_to(std::size_t number, std::vector<Start>& starts);
  /// After the pyramid's y has changed.
  void aim(std::size_t number) { level_ = pyramid_->level(number); }

  [[nodiscard]] const Level& level() const { return level_; }

  /// No job may depend on which worker it is given.
  void side_by_side(Index count, FunctionRef<void(Index, Worker&)> job);

  /// Runs a pass on a start's field, and returns its last projection onto the measurement.
  Wave run(Worker& worker, Start& start, const Pass& pass) const;
  void score(Worker& worker, Start& start) const;

  /// For a start whose field is zero outside its support, and which takes no more steps.
  void finish(Start& start) const;

  /// Compares the others with the chosen one.
  Consensus compare(const std::vector<Start>& finished, Index chosen);

 private:
  /// What a finished start says by itself, and where its sample lies.
  Consensus alone(const Start& start, Set& sample) const;

  Worker* worker_;
  const Pyramid* pyramid_;
  std::vector<std::shared_ptr<Worker>> helpers_;
  Level level_;
};

}  // namespace fastphase

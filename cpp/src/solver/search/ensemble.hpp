// Runs starts side by side on one level, and finds what the finished ones agree on.
#pragma once

#include "core/thread_pool.hpp"
#include "solver/search/outline.hpp"
#include "solver/search/pyramid.hpp"
#include "solver/verdict/transfer.hpp"

namespace fastphase {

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
  Ensemble(int threads, Index most_starts, int device);

  /// Makes the projectors for a level, and carries the starts' objects and supports to it.
  void move_to(const Pyramid& pyramid, std::size_t number, std::vector<Start>& starts);
  /// After the pyramid's y has changed.
  void aim(const Pyramid& pyramid, std::size_t number);
  [[nodiscard]] const Level& level() const { return level_; }
  Projector& projector() { return *projectors_.front(); }

  /// No job may depend on which projector it is given.
  void side_by_side(Index count, FunctionRef<void(Index, Projector&)> job);

  /// Compares the others with the chosen one. `field` is the pattern's grid, which the PRTF's
  /// frequencies refer to.
  Consensus compare(const std::vector<Start>& finished, Index chosen, const Dims& field);

 private:
  [[nodiscard]] Transfer transfer_of(const Wave& best, const Wave& other, const Start& start,
                                     const Dims& field) const;

  int threads_;
  int device_;
  ThreadPool pool_;
  std::vector<std::unique_ptr<Projector>> projectors_;
  Level level_;
};

}  // namespace fastphase

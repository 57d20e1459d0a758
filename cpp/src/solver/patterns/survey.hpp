// Finds an object that has no reference and no tight support. Independent starts shrink their
// supports side by side, and the area at which they agree best is kept: first on a small grid, then
// on finer ones.
#pragma once

#include <tuple>

#include "core/thread_pool.hpp"
#include "solver/patterns/rig.hpp"

namespace fastphase {

struct Consensus {
  Start mean;  ///< Of the starts that agree, on `sampling`.
  Sampling sampling;
  Index starts = 1;
  double agreement = std::numeric_limits<double>::quiet_NaN();
  double strain = 0;  ///< The part of the misfit that a looser support takes away.
  double unseen = 0;  ///< The share of the signal that lies beyond `sampling`.
  Transfer transfer{};
};

class Survey {
 public:
  /// False if the support is about as tight as y shows the object to be, and y is no finer than
  /// that needs.
  static bool is_useful(const Context& context);

  explicit Survey(const Context& context);

  [[nodiscard]] bool has_work() const { return phase_ != Phase::Over; }
  /// One stage of every start.
  Progress step();
  /// May be called at any time.
  Consensus conclude();
  /// Whether the object may be as large as its support, and so need no shrinking.
  [[nodiscard]] bool may_fill_support() const;

 private:
  enum class Phase : std::uint8_t { Shrinking, Sharpening, Over };

  /// The starts after a stage, the best fit first.
  struct Standings {
    std::vector<Start> starts;
    double area = 0;
    double agreement = std::numeric_limits<double>::quiet_NaN();
    double strain = 0;

    [[nodiscard]] bool agree() const;
    /// Lower is better.
    [[nodiscard]] std::tuple<bool, bool, double> rank() const;
  };

  void lay_out_levels(std::vector<double> y);
  void begin_search();
  [[nodiscard]] Flags first_outline() const;
  void use_level(std::size_t level);
  template <class F>
  void side_by_side(Index count, const F& job);
  void run_stage(const Stage& stage);
  void shrink();
  void end_search();
  void sharpen();
  void drop_those_that_differ();
  [[nodiscard]] Index witnesses() const;

  const Context* context_;
  PerAxis extent_{};
  std::vector<Level> levels_;  ///< The coarsest first.
  std::size_t level_ = 0;
  Index wanted_starts_;
  ThreadPool pool_;
  std::vector<std::unique_ptr<Rig>> rigs_;
  Phase phase_ = Phase::Shrinking;
  Index search_ = 0;
  Index stage_ = 0;
  Index waits_ = 0;
  bool focused_ = false;
  double first_area_ = 0;
  std::vector<std::pair<double, double>> misfits_;  ///< Each area so far, and its best.
  Standings now_;
  std::optional<Standings> best_;
};

}  // namespace fastphase

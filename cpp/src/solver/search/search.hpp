// Finds an object from nothing but its pattern and, if there is one, a mask. Independent starts
// climb the pyramid, and the poorer are dropped on the way. Each campaign brings new starts, whose
// results are weighed together with the earlier ones'.
#pragma once

#include "solver/search/ensemble.hpp"
#include "solver/search/finding.hpp"

namespace fastphase {

/// What a pattern says of the camera and of the object's size.
struct Setting {
  explicit Setting(const Context& context);

  Pattern pattern;
  bool periodic;  ///< The frame is a simulation's, and not a camera's.
  PerAxis extent;
  bool fills = true;   ///< The object may be as large as its support.
  bool loose = false;  ///< There is no support, or it is much larger than the object.
};

class Search {
 public:
  Search(const Context& context, const Setting& setting);

  void begin_campaign();
  [[nodiscard]] bool has_work() const { return !starts_.empty(); }
  /// One round of every start.
  Progress step();
  /// Ends the campaign. Only the first may be ended before its work is done.
  Finding conclude();

  /// The steps of this campaign's starts together, and the pixels that all steps have passed over.
  [[nodiscard]] Index steps() const { return steps_; }
  [[nodiscard]] Index campaigns() const { return campaign_ + 1; }
  [[nodiscard]] double work() const { return work_; }
  [[nodiscard]] const Dims& grid() const { return ensemble_.level().grid; }

 private:
  /// What differs from one campaign to the next.
  struct Recipe {
    std::size_t first_level;
    double length;     ///< Of the runs, relative to the first campaign's.
    double smoothing;  ///< Relative to the object's level.
    double share;      ///< Of the level, at which the support is cut.
    double heat;       ///< RAAR's feedback.
    /// Holes are small parts of the object, and so are the specks that a wide beamstop leaves.
    bool keeps_small_parts;
  };

  [[nodiscard]] Recipe recipe_for(Index campaign) const;
  [[nodiscard]] Index starts_on(std::size_t level) const;
  [[nodiscard]] Index rounds() const;
  [[nodiscard]] bool at_top() const { return level_ + 1 == pyramid_.grids().size(); }
  void enter_level();
  void draw_starts();
  void advance(Worker& worker, Start& start) const;
  void settle(Worker& worker, Start& start) const;
  /// Returns the last projection, as the next does.
  Wave descend(Worker& worker, Start& start) const;
  Wave cool(Worker& worker, Start& start, Index steps) const;
  void weigh_finished();
  void recenter(Worker& worker, Start& start) const;
  void choose_pixel_model();
  void leave_level();
  void count(Index steps);

  const Context* context_;
  Worker* worker_;
  const Setting* setting_;
  double mean_;  ///< Of the y that the pattern was made from.
  std::optional<Draft> layout_;
  bool confined_;  ///< The starts keep to the caller's support, and so to its place.
  Pyramid pyramid_;
  bool pixel_area_;
  bool pixel_model_chosen_ = false;
  Ensemble ensemble_;
  Set allowed_;    ///< On this level, if the starts are confined...
  Set reference_;  ///< ...and the mask's small parts.
  Index campaign_ = -1;
  Recipe recipe_{};
  std::size_t level_ = 0;
  Index round_ = 0;
  std::vector<Start> starts_;
  std::vector<Start> finished_;  ///< On the top level, the best first.
  Index chosen_ = 0;             ///< The one that the consensus is about.
  std::optional<Consensus> consensus_;
  double residual_ = 1;
  Index steps_ = 0;
  double work_ = 0;
};

}  // namespace fastphase

// Where to seek the object: in which box, with which spot, and beside which reference. Each answer
// is worked out when it is first needed.
#pragma once

#include "solver/attempt.hpp"

namespace fastphase {

class Sites {
 public:
  Sites(const Context& context, const NoiseModel& noise, SpotFinder& finder);

  [[nodiscard]] Region whole() const;
  /// Best first.
  const std::vector<Dims>& whole_spots();
  /// A smaller box, if the autocorrelation is shorter than the support allows.
  const std::optional<Region>& tight();
  const std::vector<Dims>& tight_spots();
  /// Those that a full audition keeps for the likelier box, and the runners-up of the searches.
  /// With `only_better`, those that do clearly better there than the first choice.
  std::vector<Dims> rival_spots(bool only_better);

  /// The caller's reference, or the mask's small parts.
  [[nodiscard]] const std::shared_ptr<const Draft>& layout() const { return layout_; }
  /// The layout, if the spot is one of several elements of its reference.
  [[nodiscard]] std::shared_ptr<const Draft> layout_for(const Region& region,
                                                        const Dims& spot) const;

  /// Whether y is flat enough for a bright element to dominate it.
  bool has_bright_element();
  /// A loose box shows itself by an overlap, since the search puts the spot as far in as it can.
  bool box_may_be_loose();
  /// Whether the rest gathers its light in a few pixels, where it may be the brighter.
  bool spot_is_outshone();
  /// Without a dominant spot, refinement ends in a local minimum, which noise can hide.
  bool direct_start_can_mislead();

 private:
  void look_for_tight_region();
  [[nodiscard]] std::vector<Dims> hints() const;

  const Context* context_;
  NoiseModel noise_;
  SpotFinder* finder_;
  std::optional<Dims> given_spot_;
  std::vector<Dims> whole_spots_;
  std::vector<Dims> tight_spots_;
  bool looked_for_tight_ = false;
  std::optional<Region> tight_;
  std::shared_ptr<const Draft> layout_;
};

}  // namespace fastphase

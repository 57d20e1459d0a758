// Tells a right spot from a wrong one at the cost of a few products each.
#pragma once

#include "solver/methods/spot_finder.hpp"
#include "solver/noise_model.hpp"

namespace fastphase {

/// The spots that every rule proposes for a box, best first, without those that fit clearly worse.
/// `hints` are tried too.
std::vector<ScoredSpot> audition(const Context& context, const NoiseModel& noise,
                                 SpotFinder& finder, const Dims& box,
                                 const std::vector<Dims>& hints);

/// The best guess alone where the quick searches leave no doubt; else the audition's answer.
std::vector<Dims> likeliest_spots(const Context& context, const NoiseModel& noise,
                                  SpotFinder& finder, const Dims& box);

}  // namespace fastphase

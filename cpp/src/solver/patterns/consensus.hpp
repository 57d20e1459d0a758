// Puts a survey's consensus into the caller's support, and gathers the evidence for it.
#pragma once

#include "solver/noise_model.hpp"
#include "solver/patterns/survey.hpp"
#include "solver/verdict/verdict.hpp"

namespace fastphase {

/// So many starts must agree with the best.
constexpr Index kWitnesses = 2;
/// Starts also agree in a support that is too small, on the most compact object that nearly fits.
/// There they miss the amplitudes by more than this, or are strained by more than the next.
constexpr double kMostAmplitudeMisfit = 0.25;
constexpr double kMostStrain = 0.07;

struct Surveyed {
  Estimate x;  ///< Anchored at its brightest element.
  Fit fit;
  Evidence evidence;
  Transfer transfer;
  bool lost_a_part = false;
};

Surveyed settle(const Context& context, const NoiseModel& noise, Consensus consensus);

}  // namespace fastphase

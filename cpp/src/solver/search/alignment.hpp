// Brings one start onto another, whose twin, place and phase are its own.
#pragma once

#include "solver/search/pyramid.hpp"

namespace fastphase {

/// Both are spectra of the projector's grid. Shifts may be fractions of an element.
Wave aligned(Wave spectrum, const Wave& onto, const SpectrumOrder& order, Projector& projector);

}  // namespace fastphase

// Writes out what a solve has found: the object, and the result that describes it.
#pragma once

#include "solver/search/finding.hpp"
#include "solver/verdict/assessor.hpp"

namespace fastphase {

Result report(const Context& context, const Assessor& assessor, Evidence evidence,
              std::vector<Index> outliers, const Array& x);

Result report(const Context& context, const NoiseModel& noise, const Finding& found,
              std::vector<Index> outliers, const Array& x);

}  // namespace fastphase

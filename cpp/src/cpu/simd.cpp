#include "cpu/simd.hpp"

#include <cstdlib>
#include <string_view>

namespace fastphase::cpu {
namespace {

InstructionSet detect() {
#ifdef __x86_64__
  // NOLINTNEXTLINE(concurrency-mt-unsafe): only a concurrent setenv races with this
  const char* setting = std::getenv("FASTPHASE_SIMD");
  const std::string_view cap = setting == nullptr ? "" : setting;
  if (cap != name(InstructionSet::Baseline) && __builtin_cpu_supports("avx2") &&
      __builtin_cpu_supports("fma")) {
    const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
    return wide && cap != name(InstructionSet::Avx2) ? InstructionSet::Avx512
                                                     : InstructionSet::Avx2;
  }
#endif
  return InstructionSet::Baseline;
}

}  // namespace

InstructionSet widest_instruction_set() {
  static const InstructionSet detected = detect();
  return detected;
}

InstructionSet instruction_set() {
#ifdef FASTPHASE_NO_DISPATCH
  return InstructionSet::Baseline;
#else
  return widest_instruction_set();
#endif
}

const char* name(InstructionSet set) {
  constexpr std::array kNames{"baseline", "avx2", "avx512"};
  return kNames[static_cast<std::size_t>(set)];
}

}  // namespace fastphase::cpu

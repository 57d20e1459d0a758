#include "core/machine.hpp"

#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <thread>

#include "core/cgroup.hpp"
#include "core/problem.hpp"
#include "fastphase/fastphase.hpp"

namespace fastphase {

namespace {

const CgroupLimits& cgroup_limits() {
  static const CgroupLimits limits = read_cgroup_limits();
  return limits;
}

}  // namespace

int default_threads() {
  long threads = std::max(1U, std::thread::hardware_concurrency());
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) threads = CPU_COUNT(&allowed);
#endif
  threads = std::lround(std::min(static_cast<double>(threads), std::ceil(cgroup_limits().cpus)));
  // NOLINTNEXTLINE(concurrency-mt-unsafe): only a concurrent setenv races with this
  if (const char* setting = std::getenv("OMP_NUM_THREADS")) {
    const long requested = std::strtol(setting, nullptr, 10);
    if (requested > 0) threads = std::min(threads, requested);
  }
  return static_cast<int>(threads);
}

int resolve_threads(int threads) {
  constexpr int kMostThreads = 1024;
  if (threads < 0 || threads > kMostThreads) {
    throw std::invalid_argument("threads is " + std::to_string(threads) +
                                "; it must be between 1 and " + std::to_string(kMostThreads));
  }
  return threads == 0 ? default_threads() : threads;
}

double memory_limit() {
  double limit =
      static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  limit = std::min(limit, cgroup_limits().bytes);
  rlimit address_space{};
  if (getrlimit(RLIMIT_AS, &address_space) == 0 && address_space.rlim_cur != RLIM_INFINITY) {
    limit = std::min(limit, static_cast<double>(address_space.rlim_cur));
  }
  return limit;
}

void require_memory(double needed, double available, const std::string& job) {
  if (needed <= available) return;
  constexpr double kGiB = 1U << 30U;
  throw OutOfMemory(job + " cannot fit in memory: it needs about " + to_text(needed / kGiB) +
                    " GiB and the limit is " + to_text(available / kGiB) +
                    " GiB. Bin or crop y, or use single precision");
}

}  // namespace fastphase

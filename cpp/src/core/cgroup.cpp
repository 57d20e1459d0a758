#include "core/cgroup.hpp"

#include <algorithm>
#include <fstream>

namespace fastphase {
namespace {

// Where there is no limit, a file is missing or holds "max" or -1.
void tighten_by(const std::string& folder, CgroupLimits& limits) {
  for (const char* file : {"/memory.max", "/memory.limit_in_bytes"}) {
    double bytes = 0;
    if (std::ifstream(folder + file) >> bytes) limits.bytes = std::min(limits.bytes, bytes);
  }
  double quota = 0;
  double period = 0;
  const bool stated = std::ifstream(folder + "/cpu.max") >> quota >> period ||
                      (std::ifstream(folder + "/cpu.cfs_quota_us") >> quota &&
                       std::ifstream(folder + "/cpu.cfs_period_us") >> period);
  if (stated && quota > 0 && period > 0) limits.cpus = std::min(limits.cpus, quota / period);
}

}  // namespace

CgroupLimits read_cgroup_limits(const std::string& root) {
  const std::string mount = root + "/sys/fs/cgroup/";
  CgroupLimits limits;
  tighten_by(mount, limits);
  tighten_by(mount + "memory", limits);
  std::ifstream groups(root + "/proc/self/cgroup");
  std::string number;
  std::string controllers;
  std::string path;
  while (std::getline(groups, number, ':') && std::getline(groups, controllers, ':') &&
         std::getline(groups, path)) {
    // A container sees its own group as the mount's root, where the walk ends.
    const std::string top = mount + controllers;
    for (std::size_t end = path.size(); end != std::string::npos; end = path.rfind('/')) {
      path.resize(end);
      tighten_by(top + path, limits);
    }
  }
  return limits;
}

}  // namespace fastphase

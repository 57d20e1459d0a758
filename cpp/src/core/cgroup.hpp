// The limits that Slurm or a container puts on this process.
#pragma once

#include <limits>
#include <string>

namespace fastphase {

struct CgroupLimits {
  double bytes = std::numeric_limits<double>::infinity();
  double cpus = std::numeric_limits<double>::infinity();
};

/// The tightest of the process's own groups and their ancestors, in either version of cgroups.
/// `root` is put before /proc and /sys.
CgroupLimits read_cgroup_limits(const std::string& root = "");

}  // namespace fastphase

// Each option of a solve, and each figure of its result, declared once. The C keys, the Python
// bindings and the command line are all read from these tables.
#pragma once

#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "fastphase/fastphase.hpp"

namespace fastphase {

struct Choice {
  const char* name;
  int code;  ///< What the C interface takes for it.
};

struct OptionEntry {
  enum class Kind : std::uint8_t {
    Positive,  ///< A number above `least` and below `most`.
    Whole,     ///< From `least` to `most`.
    Choice,
  };

  const char* name;  ///< As Python spells it.
  int key;           ///< As C does.
  Kind kind;
  double least;
  double most;
  std::vector<Choice> choices;  ///< The first is the default.
  const char* help;
  std::optional<double> (*read)(const Options&);
  void (*write)(Options&, std::optional<double>);

  /// NaN restores the default. Throws std::invalid_argument for what the option's type cannot hold.
  void set(Options& options, double value) const;
  /// Throws std::invalid_argument for a value out of range.
  void check(double value) const;
};

struct FigureEntry {
  const char* name;
  int key;
  double (*get)(const Result&);
};

const std::vector<OptionEntry>& option_table();
const std::vector<FigureEntry>& figure_table();

/// Throws std::invalid_argument unless the value is a whole number in this range.
std::int64_t whole_number(double value, double least, double most, const char* name);

template <class Entry>
const Entry& entry_for(const std::vector<Entry>& table, int key) {
  for (const Entry& entry : table) {
    if (entry.key == key) return entry;
  }
  throw std::invalid_argument("key is " + std::to_string(key) +
                              ", which fastphase.h does not list");
}

}  // namespace fastphase

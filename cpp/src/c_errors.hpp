// Turns exceptions into codes at the C boundary.
#pragma once

#include <array>
#include <cstdio>
#include <new>

#include "fastphase/fastphase.h"
#include "fastphase/fastphase.hpp"

namespace fastphase::c_errors {

// A fixed array, so that reporting an error cannot itself fail.
inline std::array<char, 512>& last_error() {
  thread_local std::array<char, 512> text{};
  return text;
}

inline int fail(int code, const char* reason) {
  static_cast<void>(std::snprintf(last_error().data(), last_error().size(), "%s", reason));
  return code;
}

template <class F>
int guarded(const F& body) noexcept {
  try {
    body();
    return FASTPHASE_OK;
  } catch (const std::invalid_argument& error) {
    return fail(FASTPHASE_INVALID_ARGUMENT, error.what());
  } catch (const fastphase::OutOfMemory& error) {
    return fail(FASTPHASE_OUT_OF_MEMORY, error.what());
  } catch (const std::bad_alloc&) {
    return fail(FASTPHASE_OUT_OF_MEMORY, "out of memory");
  } catch (const std::exception& error) {
    return fail(FASTPHASE_INTERNAL_ERROR, error.what());
  } catch (...) {
    return fail(FASTPHASE_INTERNAL_ERROR, "the callback threw an exception");
  }
}

template <class T>
T& required(T* pointer, const char* name) {
  if (pointer == nullptr) throw std::invalid_argument(std::string(name) + " is a null pointer");
  return *pointer;
}

}  // namespace fastphase::c_errors

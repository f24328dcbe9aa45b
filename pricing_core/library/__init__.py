"""The functions that `pricing_core` exports, and the warm-up that compiles every kernel."""

"""The papers' simulations through the public API, beside the published figures."""

"""HTTP without any model: one request, its limits, its body and its errors."""

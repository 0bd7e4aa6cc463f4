"""Speed, memory and quantum-cost measurements. Run each as `python -m benchmarks.NAME`."""

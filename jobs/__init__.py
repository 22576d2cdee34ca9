"""The jobs, one to a file. Each file defines ``JOB``; the runner finds it by itself."""

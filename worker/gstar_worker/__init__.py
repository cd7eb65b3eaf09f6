"""Stores for datasets and jobs, and the Celery worker that runs the jobs."""

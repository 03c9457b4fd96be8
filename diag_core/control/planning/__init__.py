"""Which plan is in use: its source, its rollout, and agreeing on it with other controllers."""

"""From the paths that policies take to regret and its intervals."""

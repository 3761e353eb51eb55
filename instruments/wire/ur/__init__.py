"""The arm as a Universal Robots controller: RTDE, the dashboard and URScript."""

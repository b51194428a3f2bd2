"""Follows the path or a manual order, through a safety gate on raw scans."""

"""regenpoint"""

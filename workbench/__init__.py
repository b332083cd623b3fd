"""Private: `rel open`, a page in the browser over the public API.

server.py is the way in. It keeps the user's text through folder.py and drafts.py, and hands all computing to the
processes of workers.py. There, views.py does each job of jobs.py. The page itself is in page/, from main.js on.
"""

"""The PostgreSQL back end. Only this folder imports psycopg."""

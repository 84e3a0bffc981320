"""Gets files and listings over HTTP, FTP, S3 and the local disk, with their logins and limits."""

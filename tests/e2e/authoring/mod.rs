mod explain;
mod import;
mod init;
mod test;

export const isDeno = Boolean(process.versions.deno);

/** Whether this is Node itself. Bun and Deno offer its modules on top of other TLS libraries, with other gaps. */
export const isNode = !isDeno && !process.versions.bun;

// The entry point `http-session-manager/redis`. Whatever is named here stays in every later release.

/// <reference types="node" preserve="true" />

export type { RedisClient } from './redis/redis-commands';
export { RedisCredentialStore, type RedisCredentialStoreOptions } from './redis/redis-credential-store';
export { RedisRateLimiter, type RedisRateLimiterOptions } from './redis/redis-rate-limiter';

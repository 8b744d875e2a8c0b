// The entry point `http-session-manager/testing`. Whatever is named here stays in every later release.

/// <reference types="node" preserve="true" />

export { stubFailure, stubTask, type StubFailureOptions, type StubTaskOptions } from './stubs/stub-task';

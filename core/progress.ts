export interface Progress {
  /** Bytes moved so far. */
  readonly completed: number;
  /** Bytes in all, or undefined while the size is unknown. */
  readonly total: number | undefined;
  /** From 0 to 1, or undefined while the size is unknown. */
  readonly fraction: number | undefined;
}

export type ProgressHandler = (progress: Progress) => void;

export function progressOf(completed: number, total: number | undefined): Progress {
  return { completed, total, fraction: total === undefined ? undefined : total === 0 ? 1 : completed / total };
}

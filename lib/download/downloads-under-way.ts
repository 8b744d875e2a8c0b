import type { TaskControl } from '../../core/async/task-control';

/** By destination, the downloads of this process that have not let go of their files yet, and when they will have. */
const underWay = new Map<string, Map<TaskControl, Promise<void>>>();

/** Enters a download to `path`, and returns the function to call once it has let go of its files. */
export function enterDownload(path: string, control: TaskControl): () => void {
  const downloads = underWay.get(path) ?? new Map<TaskControl, Promise<void>>();
  let letGo: () => void;
  underWay.set(path, downloads.set(control, new Promise((resolve) => (letGo = resolve))));
  return () => {
    downloads.delete(control);
    if (downloads.size === 0) underWay.delete(path);
    letGo();
  };
}

/** For each download to `path` that has been stopped, as by `retry`, a promise that it has let go of its files. */
export function stoppingDownloads(path: string): Promise<void>[] {
  return [...(underWay.get(path) ?? [])].flatMap(([control, done]) => (control.isAborted ? [done] : []));
}

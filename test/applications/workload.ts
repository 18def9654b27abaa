/** A producer that keeps a backlog of jobs ahead of its workers, so that a failure finds some queued. */
export interface Workload extends AsyncDisposable {
  /** Returns once jobs are being added, waiting and finishing. */
  underWay(): Promise<void>;
  /** Adds more jobs, stops, and checks that every job that was acknowledged ran, and only once. */
  finish(): Promise<void>;
}

/**
 * Checks what subscribers have received against what was published. Whatever fails, no message comes
 * twice, out of its publisher's order, or without a subscription. While nothing fails, none is lost,
 * each is counted, and one that was answered comes before any that was sent later.
 */

/** From when a request was sent to when it was answered, which is Infinity if it never was. */
export interface Span {
  sentMs: number;
  answeredMs: number;
}

export interface Sent extends Span {
  publisher: string;
  /** Rises with each of that publisher's messages. */
  serial: number;
  channel: string;
  /** What PUBLISH returned. Null if that is not known, or is only an estimate. */
  receivers: number | null;
}

export interface Listening {
  matches(channel: string): boolean;
  start: Span;
  /** A connection that dies counts as unsubscribing. */
  end: Span;
}

/** One connection's messages in the order in which they came. `under` is null if it had not subscribed. */
export type Inbox = { message: Sent; under: Listening | null }[];

export interface MessageHistory {
  sent: Sent[];
  subscriptions: Listening[];
  inboxes: Inbox[];
  /** The times in which nothing failed. */
  calm: { fromMs: number; toMs: number }[];
}

function nameOf({ publisher, serial, channel }: Sent): string {
  return `${publisher}#${serial} on ${channel}`;
}

/** The first fault, or null. */
export function findMessageFault({ sent, subscriptions, inboxes, calm }: MessageHistory) {
  const isCalm = ({ sentMs, answeredMs }: Span) =>
    calm.some(({ fromMs, toMs }) => fromMs <= sentMs && answeredMs <= toMs);
  const received = new Map(subscriptions.map((one) => [one, new Set<Sent>()]));
  for (const inbox of inboxes) {
    const serials = new Map<string, number>();
    let latestSentMs = -Infinity;
    for (const { message, under } of inbox) {
      const name = nameOf(message);
      if (under === null || !under.matches(message.channel)) return `${name} came unasked`;
      if (received.get(under)!.has(message)) return `${name} came twice`;
      received.get(under)!.add(message);
      if (message.serial < (serials.get(message.publisher) ?? 0)) {
        return `${name} came out of order`;
      }
      serials.set(message.publisher, message.serial);
      if (isCalm(message) && message.answeredMs < latestSentMs) return `${name} was overtaken`;
      latestSentMs = Math.max(latestSentMs, message.sentMs);
    }
  }
  for (const message of sent.filter(isCalm)) {
    const { sentMs, answeredMs, receivers } = message;
    const possible = subscriptions.filter(({ matches, start, end }) =>
      matches(message.channel) && start.sentMs <= answeredMs && end.answeredMs >= sentMs
    );
    const certain = possible.filter(({ start, end }) =>
      start.answeredMs <= sentMs && end.sentMs >= answeredMs
    );
    if (certain.some((one) => !received.get(one)!.has(message))) {
      return `${nameOf(message)} was lost`;
    }
    if (receivers !== null && (receivers < certain.length || receivers > possible.length)) {
      return `${nameOf(message)} counted ${receivers}, not ${certain.length} to ${possible.length}`;
    }
  }
  return null;
}

/** What the URLs of `--etcd` say: where etcd is, which key prefix to use, and who logs in. */

export interface EtcdLogin {
  user?: string;
  password?: string;
}

export interface EtcdUrls {
  /** With no path and no login, so they are safe to print. */
  origins: string[];
  /** Each different one that the paths give: `/prod/` for `/prod`, and empty for no path. */
  prefixes: string[];
  login: EtcdLogin;
}

/** An error never quotes a URL, which may hold a password. */
export function parseEtcdUrls(texts: readonly string[]): EtcdUrls {
  if (texts.length === 0) throw new Error("no etcd URL; give one such as http://127.0.0.1:2379");
  const urls = texts.map(parseUrl);
  const [user, password] = (["username", "password"] as const).map((part) => {
    const given = new Set(urls.map((url) => decode(url[part])).filter(Boolean));
    if (given.size > 1) throw new Error("the etcd URLs have different logins; give only one");
    return [...given].at(0);
  });
  return {
    origins: urls.map((url) => url.origin),
    prefixes: [...new Set(urls.map(prefixOf))],
    login: { user, password },
  };
}

function parseUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : null;
  if (url === null || !["http:", "https:"].includes(url.protocol)) {
    throw new Error("an etcd URL is malformed; give one such as http://127.0.0.1:2379");
  }
  // In `http://user:12/34@host` the user would pass for the host, and the password for a path.
  if (`${url.pathname}${url.search}${url.hash}`.includes("@")) {
    throw new Error("an etcd URL has an @ after its host; give its password percent-encoded");
  }
  return url;
}

/** The first slash keeps it apart from the unprefixed keys, and the last `/prod` from `/prod2`. */
function prefixOf({ pathname }: URL): string {
  const names = pathname.split("/").map(decode).flatMap((name) => name.split("/")).filter(Boolean);
  return names.length === 0 ? "" : `/${names.join("/")}/`;
}

/** A `%` that begins no escape of UTF-8 stands for itself. */
function decode(text: string): string {
  return text.replace(/(%[0-9a-f]{2})+/gi, (escapes) => {
    try {
      return decodeURIComponent(escapes);
    } catch {
      return escapes;
    }
  });
}

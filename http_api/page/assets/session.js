// Calls to the node. Credentials live in this object alone: never in a URL, nor in any storage.

class Session {
  static PATIENCE_MS = 15000;
  #authorization = null;
  #signedIn = null; // While the form is shown, a promise that it will be sent.

  constructor() {
    find("#sign-out").addEventListener("click", () => location.reload());
  }

  // Asks for credentials as often as the node wants them.
  async get(route, parameters = {}, patienceMs = Session.PATIENCE_MS) {
    // Not a relative URL, which would inherit any user and password, and fetch refuses those.
    const url = new URL(`page/${route}?${new URLSearchParams(parameters)}`, location.origin + location.pathname);
    for (;;) {
      const headers = this.#authorization ? { Authorization: this.#authorization } : {};
      const response = await fetch(url, { headers, signal: AbortSignal.timeout(patienceMs) });
      if (response.ok) return response.json();
      const { error = `status ${response.status}` } = await response.json().catch(() => ({}));
      if (![401, 403, 429].includes(response.status)) throw new Error(error);
      await (this.#signedIn ??= this.#ask(this.#authorization ? `Refused: ${error}` : ""));
    }
  }

  async #ask(refusal) {
    const [form, user, secret] = ["#sign-in", "#user", "#secret"].map(find);
    find("main").hidden = find("#verdict").hidden = find("#sign-out").hidden = true;
    document.title = "Sign in · Murmur";
    fill(find("#refusal"), refusal);
    form.hidden = false;
    (refusal ? secret : user).focus();
    await new Promise((resolve) => {
      form.onsubmit = (event) => resolve(event.preventDefault());
    });
    const bytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));
    this.#authorization = user.value
      ? `Basic ${btoa(bytes(`${user.value}:${secret.value}`))}`
      : `Bearer ${bytes(secret.value.trim())}`;
    secret.value = "";
    form.hidden = true;
    find("#verdict").hidden = find("#sign-out").hidden = false;
    this.#signedIn = null;
  }
}

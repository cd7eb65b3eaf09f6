// What a reload would lose. It stays in this tab, and goes with it.

const NAME = `gstar ${location.pathname}`;

// A browser may refuse either store, and the page then works without it.
function tried(action) {
  try {
    return action();
  } catch {
    return null;
  }
}

export const remember = (state) => tried(() => sessionStorage.setItem(NAME, JSON.stringify(state)));

// If the server's copy has expired by the time that the user is back, the file is read again from here.
export const rememberFile = (file) => tried(() => history.replaceState({ file }, ""));

export const remembered = () => ({ ...tried(() => JSON.parse(sessionStorage.getItem(NAME))), ...history.state });

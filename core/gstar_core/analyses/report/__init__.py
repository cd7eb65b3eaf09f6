"""`report`: the checklist of MacKinnon, Nielsen and Webb (2023, section 9), ending in a recommendation."""
